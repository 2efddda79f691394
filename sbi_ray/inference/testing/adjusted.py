"""The method `envelope` under drift: arms are compared only within stretches that they share.

The trajectories drift exactly as the model says, and the log may not. So the log's statistic
allows for what `model.drift.imbalance` describes.
"""

from itertools import groupby

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.inference.model.drift.imbalance import score_range
from sbi_ray.inference.testing.drifting import DriftingCourse
from sbi_ray.inference.testing.methods import Envelope
from sbi_ray.inference.testing.statistic import Comparison, Hypotheses


class AdjustedEnvelope(Envelope):
    relative_cost = 1.15
    course: DriftingCourse

    def target_means(self, nulls: Floats) -> Floats:
        if self.arms.skewed:
            return self.target.likeliest_amounts(self.arms, nulls)
        return super().target_means(nulls)

    def comparison(self, tested: Hypotheses) -> Comparison:
        modelled, contrasts = super().comparison(tested), tested.contrasts
        others = [
            (contrasts * excesses.T).sum(axis=0) / modelled.error
            for excesses in self.course.real_log.other_excesses(tested.arms, tested.means)
        ]
        covariances = np.concatenate(
            [
                self.observed.added_covariance(arms)[None].repeat(len(list(rows)), axis=0)
                for arms, rows in groupby(tested.arms.tolist())
            ]
        )
        added = (contrasts * (covariances.T * contrasts).sum(axis=1)).sum(axis=0)
        scores = np.array([modelled.least, *others]) / np.sqrt(1 + added / modelled.error**2)
        least, most = score_range(scores)
        return modelled._replace(least=least, most=most)

"""The method `envelope` under drift: arms are compared only within stretches that they share.

The trajectories drift exactly as the model says, and the log may not. So the log's statistic
allows for what `model.drift.imbalance` describes.
"""

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.inference.model.drift.imbalance import score_range
from sbi_ray.inference.testing.drifting import DriftingCourse
from sbi_ray.inference.testing.methods import Envelope
from sbi_ray.inference.testing.statistic import Comparison


class AdjustedEnvelope(Envelope):
    relative_cost = 1.15
    course: DriftingCourse

    def target_means(self, nulls: Floats) -> Floats:
        if self.arms.skewed:
            return self.target.likeliest_amounts(self.arms, nulls)
        return super().target_means(nulls)

    def comparison(self, nulls: Floats, means: Floats) -> Comparison:
        modelled = super().comparison(nulls, means)
        contrasts, error = modelled.statistic.contrasts, modelled.error
        others = [
            (contrasts * excesses.T).sum(axis=0) / error
            for excesses in self.course.real_log.other_excesses(self.target.arms, means)
        ]
        added = (contrasts * (self.observed.added_covariance(self.target.arms) @ contrasts)).sum(
            axis=0
        )
        scores = np.array([modelled.least, *others]) / np.sqrt(1 + added / error**2)
        least, most = score_range(scores)
        return modelled._replace(least=least, most=most)

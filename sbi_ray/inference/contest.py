"""Which arm leads on the reward, and which tests could rule the others out.

An arm is ruled out if some rival is clearly better. Only its strongest rival is tested, at a
level that is shared among all of them, so the best arm stays in with the stated confidence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.inference.baselines.batched_ols import batched_test
from sbi_ray.inference.estimands import Difference, Mean
from sbi_ray.inference.fitting.observed import Observed


@dataclass(frozen=True, eq=False)
class Contest:
    observed: Observed
    entrants: list[int]  # the arms that can have an interval; the rest cannot be ruled out
    alpha: float

    @property
    def level(self) -> float:
        """Of each one-sided test."""
        return self.alpha / max(len(self.observed.arms.means) - 1, 1)

    @cached_property
    def _merits(self) -> Floats:
        means = self.observed.drift.adjusted.means.copy()
        for arm in self.entrants if self.observed.weighs_units else ():
            if test := batched_test(self.observed, Mean(arm)):
                means[arm] = test.estimate
        return self.observed.arms.direction * means[self.entrants]

    @property
    def leader(self) -> int | None:
        return self.entrants[self._merits.argmax()] if self.entrants else None

    @cached_property
    def duels(self) -> dict[int, Difference]:
        """For each arm that trails: its strongest rival's difference from it."""
        arms = self.observed.drift.adjusted
        variances = arms.sds[self.entrants] ** 2 / arms.totals.counts[self.entrants]
        leads = (self._merits - self._merits[:, None]) / np.sqrt(
            variances + variances[:, None] + 1e-300
        )
        return {
            arm: Difference(self.entrants[own.argmax()], arm)
            for arm, own in zip(self.entrants, leads, strict=True)
            if own.max() > 0
        }

"""Zhang, Janson and Murphy's batched least squares, which needs no knowledge of the design.

Each stretch's difference is studentised on its own. So it is standard normal however the units
came to be shared out, and whatever drift the arms have in common.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.inference.answers import NO_OVERLAP, Answer
from sbi_ray.inference.drift.comparisons import Comparisons
from sbi_ray.inference.estimands import Difference, Estimand
from sbi_ray.inference.fitting.observed import Observed
from sbi_ray.inference.search.curve import probit
from sbi_ray.simulation.families import Binary, Normal

_RECENT_STRETCHES = 5


def batched_ols(observed: Observed, target: Estimand, alpha: float) -> Answer:
    if not (test := BatchedOls(observed, target)).applies:
        return NO_OVERLAP
    z = -probit(alpha / 2)
    p_value = None if target.no_effect is None else min(1.0, 2 * min(test.tails(target.no_effect)))
    return Answer(test.estimate, test.end(z, -1), test.end(z, +1), p_value=p_value)


@dataclass(frozen=True, eq=False)
class BatchedOls:
    observed: Observed
    target: Estimand

    @cached_property
    def _weights(self) -> Floats:
        """Of each cell's mean in the estimate; NaN where arms that it needs share no stretch."""
        cells, arm = self.observed.comparisons, self.target.arm
        if isinstance(self.target, Difference):
            return _difference(cells, arm, self.target.reference)
        if cells.weighted:
            weights = np.zeros_like(cells.counts)
            weights[:, arm] = np.where(cells.counts[:, arm] > 0, cells.traffic, np.nan)
            return weights
        # An arm's mean over all traffic is the traffic's own, plus its lead over each arm's part.
        weights = cells.counts / cells.counts.sum()
        for rival, share in enumerate(weights.sum(axis=0).tolist()):
            if share and rival != arm:
                weights = weights + share * _difference(cells, arm, rival)
        return np.asarray(weights)

    @property
    def applies(self) -> bool:
        return not np.isnan(self._weights).any()

    @cached_property
    def estimate(self) -> float:
        found = (self._weights * self.observed.comparisons.means).sum()
        return float(np.clip(found, *self.target.bounds(self.observed.arms.family)))

    @cached_property
    def _arms_variances(self) -> Floats:
        """Each arm's part in the estimate's variance."""
        cells = self.observed.comparisons
        return np.asarray((self._weights**2 * cells.variances / np.maximum(cells.counts, 1)).sum(0))

    @property
    def standard_error(self) -> float:
        return math.sqrt(self._arms_variances.sum())

    def _error_under(self, null: float) -> float:
        """Rates and amounts have the null's own variance, as in Wilson's interval."""
        fit, own = self.observed.drift, self.target.arms
        if isinstance(fit.plain.family, Normal):
            return self.standard_error
        means = fit.adjusted.means.copy()
        means[own] = self.target.likeliest_means(fit.adjusted, np.array([null]))[0]
        assumed = (fit.traffic @ fit.cell_variances)[own]
        variances = self._arms_variances.copy()
        variances[own] *= fit.plain.family.variances(means)[own] / assumed
        return math.sqrt(max(variances.sum(), 1e-300))

    @cached_property
    def _continuity(self) -> float:
        """A quarter of a success, without which the level swings with a small count."""
        if not isinstance(family := self.observed.arms.family, Binary):
            return 0.0
        return float(
            family.levels.step / 4 / self.observed.arms.totals.counts[self.target.arms].min()
        )

    def _distance(self, null: float) -> float:
        """From the estimate, in standard errors."""
        return max(abs(self.estimate - null) - self._continuity, 0) / self._error_under(null)

    def tails(self, null: float) -> tuple[float, float]:
        """The chances, under the null, of an estimate this low and this high."""
        small = max(math.erfc(self._distance(null) / math.sqrt(2)) / 2, math.ulp(0))
        return (small, 1 - small) if self.estimate < null else (1 - small, small)

    def end(self, z: float, direction: int) -> float:
        bound = self.target.bounds(self.observed.arms.family)[direction > 0]
        inside, reach = self.estimate, z * self.standard_error
        while self._distance(outside := inside + direction * min(reach, abs(bound - inside))) < z:
            if reach >= abs(bound - inside):
                return bound
            inside, reach = outside, 2 * reach
        for _ in range(30):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._distance(middle) < z else (inside, middle)
        return outside


def _difference(cells: Comparisons, arm: int, reference: int) -> Floats:
    pair = [arm, reference]
    counts = cells.counts[:, pair]
    variances = (cells.variances[:, pair] / np.maximum(counts, 1)).sum(axis=1)
    precisions = counts.all(axis=1) / np.maximum(variances, 1e-300)
    # Where luck within a stretch changed its counts, they must not set its scale: the stretches
    # before it do.
    so_far = np.cumsum([np.append(0, precisions), np.append(0, cells.traffic)], axis=1)
    now = np.arange(len(precisions))
    recent, traffic = so_far[:, now] - so_far[:, np.maximum(now - _RECENT_STRETCHES, 0)]
    own = np.maximum(precisions / cells.traffic, 1e-300)
    predicted = np.divide(recent, traffic, out=own.copy(), where=recent > 0)
    shares = precisions / np.sqrt(np.where(cells.reactive, predicted, own))
    weights = np.zeros_like(cells.counts)
    weights[:, pair] = np.outer(shares / (shares.sum() or math.nan), [1, -1])
    return weights

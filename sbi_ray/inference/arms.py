"""What a log says of each arm, and the distributions that stand in for the arms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sbi_ray.errors import InputError
from sbi_ray.experiment import Experiment, Floats, Target, Totals
from sbi_ray.histogram import Histogram
from sbi_ray.inference import skewed
from sbi_ray.simulation.outcomes import Bernoulli, Gaussian, Outcomes

_SKEWED = {"zero_inflated": skewed.zero_inflated, "resampled": skewed.resampled}
_ZEROS_FOR_SKEWED = 0.5


def smoothed_sds(totals: Totals) -> Floats:
    """The standard deviation of binary outcomes, never zero."""
    n, successes, _ = totals
    sds: Floats = np.sqrt((successes + 1) * (n - successes + 1)) / (n + 2)
    return sds


def _family(experiment: Experiment, asked: str) -> str:
    every = Histogram.pooled(experiment.histograms) if experiment.histograms else None
    amounts = every is not None and every.values[0] >= 0 and every.values[-1] > 0
    if asked == "auto":
        if every and amounts and every.positive.size <= (1 - _ZEROS_FOR_SKEWED) * every.size:
            return "resampled"
        return "bernoulli" if experiment.binary else "gaussian"
    if asked == "bernoulli" and not experiment.binary:
        needed = "outcomes of 0 or 1"
    elif asked in _SKEWED and not amounts:
        needed = "a row for each unit, and outcomes that are neither negative nor all 0 or 1"
    else:
        return asked
    raise InputError(
        f"experiment {experiment.name!r}: the family {asked} needs {needed}. Leave the family out."
    )


@dataclass(frozen=True, eq=False)
class Arms:
    """An arm with too few pulls for a mean or a spread of its own borrows all arms' together."""

    totals: Totals
    means: Floats
    sds: Floats
    family: str
    histograms: tuple[Histogram, ...] | None
    # +1 or -1: the way in which a mean becomes more attractive to the design.
    direction: int

    @classmethod
    def of(cls, experiment: Experiment, family: str, lower_is_better: bool) -> Self:
        family = _family(experiment, family)
        totals = counts, sums, deviations = experiment.totals
        means = np.where(counts > 0, totals.means, sums.sum() / counts.sum())
        if family == "bernoulli":
            sds = smoothed_sds(totals)
        else:
            pooled = deviations.sum() / max(np.maximum(counts - 1, 0).sum(), 1)
            sds = np.sqrt(np.where(counts > 1, totals.variances, pooled))
        return cls(totals, means, sds, family, experiment.histograms, -1 if lower_is_better else 1)

    @property
    def binary(self) -> bool:
        return self.family == "bernoulli"

    @property
    def skewed(self) -> bool:
        return self.family in _SKEWED

    def bounds(self, target: Target | None = None) -> tuple[float, float]:
        """The values that the target, or any arm's mean, can take."""
        low, high = -np.inf if self.family == "gaussian" else 0.0, 1.0 if self.binary else np.inf
        return (low - high, high - low) if target and target.reference is not None else (low, high)

    def sample_estimate(self, target: Target) -> float:
        reference = 0.0 if target.reference is None else self.means[target.reference]
        return float(self.means[target.arm] - reference)

    def standard_error(self, target: Target) -> float:
        """What it would be if the design were not adaptive."""
        return float(np.sqrt((self.sds[target.arms] ** 2 / self.totals.counts[target.arms]).sum()))

    @cached_property
    def few_values(self) -> tuple[Floats, Floats]:
        assert self.histograms
        return skewed.few_values(self.histograms)

    @cached_property
    def skewnesses(self) -> Floats:
        """Each arm's, or the arms' average if more: a small sample seldom shows its whole tail."""
        if not self.histograms:
            return np.zeros(len(self.means))
        own = np.abs(list(map(Histogram.skewness, self.histograms, self.sds)))
        return np.asarray(np.maximum(own, np.average(own, weights=self.totals.counts)))

    def outcomes(self, means: Floats) -> Outcomes:
        """Distributions like the arms' but with these means, of shape (groups, arms)."""
        if self.binary:
            return Bernoulli(means)
        if self.skewed:
            return _SKEWED[self.family](*self.few_values, means)
        return Gaussian(means, np.tile(self.sds, (len(means), 1)))

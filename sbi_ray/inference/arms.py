"""What a log says of each arm, and the distributions that stand in for the arms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sbi_ray.errors import InputError
from sbi_ray.experiment import Experiment, Floats, Target, Totals
from sbi_ray.histogram import Histogram
from sbi_ray.inference import skewed
from sbi_ray.inference.levels import levels_of, smoothed_sds
from sbi_ray.simulation.outcomes import Bernoulli, Gaussian, Levels, Outcomes

_SKEWED = {"zero_inflated": skewed.zero_inflated, "resampled": skewed.resampled}
_ZEROS_FOR_SKEWED = 0.5


def _common_sign(histograms: tuple[Histogram, ...] | None) -> int:
    """1 or -1 if no outcome has the other sign, as with revenue or with costs; else 0."""
    values = Histogram.pooled(histograms).values if histograms else np.zeros(1)
    return int(values[-1] > 0) - int(values[0] < 0)


def _family(experiment: Experiment, asked: str, two_valued: bool) -> str:
    amounts = _common_sign(experiment.histograms)
    if asked == "auto":
        if amounts and not two_valued:
            every = Histogram.pooled(experiment.histograms or ())
            if every.counts[every.values == 0].sum() >= _ZEROS_FOR_SKEWED * every.size:
                return "resampled"
        return "bernoulli" if two_valued else "gaussian"
    if asked == "bernoulli" and not two_valued:
        needed = "outcomes of 0 or 1"
    elif asked in _SKEWED and not amounts:
        needed = "a row for each unit, and outcomes of one sign that are not all 0 or 1"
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
    levels: Levels  # of binary outcomes

    @classmethod
    def of(cls, experiment: Experiment, family: str, lower_is_better: bool) -> Self:
        levels = levels_of(experiment)
        family, levels = _family(experiment, family, levels is not None), levels or Levels()
        totals = counts, sums, deviations = experiment.totals
        means = np.where(counts > 0, totals.means, sums.sum() / counts.sum())
        if family == "bernoulli":
            sds = smoothed_sds(totals, levels)
            means = np.clip(means, *levels)  # rounding may have carried one beyond
        else:
            pooled = deviations.sum() / max(np.maximum(counts - 1, 0).sum(), 1)
            sds = np.sqrt(np.where(counts > 1, totals.variances, pooled))
        direction = -1 if lower_is_better else 1
        return cls(totals, means, sds, family, experiment.histograms, direction, levels)

    @property
    def binary(self) -> bool:
        return self.family == "bernoulli"

    @property
    def skewed(self) -> bool:
        return self.family in _SKEWED

    def bounds(self, target: Target | None = None) -> tuple[float, float]:
        """The values that the target, or any arm's mean, can take."""
        low, high = self.levels if self.binary else (-np.inf, np.inf)
        if self.skewed:
            low, high = (0.0, high) if self.sign > 0 else (low, 0.0)
        return (low - high, high - low) if target and target.reference is not None else (low, high)

    def sample_estimate(self, target: Target) -> float:
        reference = 0.0 if target.reference is None else self.means[target.reference]
        return float(self.means[target.arm] - reference)

    def standard_error(self, target: Target) -> float:
        """What it would be if the design were not adaptive."""
        return float(np.sqrt((self.sds[target.arms] ** 2 / self.totals.counts[target.arms]).sum()))

    @cached_property
    def sign(self) -> int:
        return _common_sign(self.histograms)

    @cached_property
    def few_values(self) -> tuple[Floats, Floats]:
        assert self.histograms
        return skewed.few_values([histogram.times(self.sign) for histogram in self.histograms])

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
            return Bernoulli(self.levels.rates(means), self.levels)
        if self.skewed:
            sizes = _SKEWED[self.family](*self.few_values, self.sign * means)
            return replace(sizes, scales=self.sign * sizes.scales)
        return Gaussian(means, np.tile(self.sds, (len(means), 1)))

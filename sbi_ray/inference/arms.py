"""What a log says of each arm, and the distributions that stand in for the arms."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sbi_ray.errors import InputError
from sbi_ray.experiment import Experiment, Floats, Totals
from sbi_ray.inference.settings import Settings
from sbi_ray.simulation.outcomes import Bernoulli, Gaussian, Outcomes


def smoothed_sds(totals: Totals) -> Floats:
    """The standard deviation of binary outcomes, never zero."""
    n, successes, _ = totals
    sds: Floats = np.sqrt((successes + 1) * (n - successes + 1)) / (n + 2)
    return sds


@dataclass(frozen=True, eq=False)
class Arms:
    """An arm with too few pulls for a mean or a spread of its own borrows all arms' together."""

    totals: Totals
    means: Floats
    sds: Floats
    binary: bool

    @classmethod
    def of(cls, experiment: Experiment, settings: Settings) -> Self:
        if settings.family == "bernoulli" and not experiment.binary:
            raise InputError(
                f"experiment {experiment.name!r}: the family bernoulli needs outcomes of 0 or 1. "
                "Use gaussian, or leave the family out."
            )
        binary = experiment.binary and settings.family != "gaussian"
        totals = counts, sums, deviations = experiment.totals
        means = np.where(counts > 0, totals.means, sums.sum() / counts.sum())
        if binary:
            return cls(totals, means, smoothed_sds(totals), binary)
        pooled = deviations.sum() / max(np.maximum(counts - 1, 0).sum(), 1)
        return cls(totals, means, np.sqrt(np.where(counts > 1, totals.variances, pooled)), binary)

    @property
    def bounds(self) -> tuple[float, float]:
        """The values that an arm's mean can take."""
        return (0.0, 1.0) if self.binary else (-np.inf, np.inf)

    def outcomes(self, means: Floats) -> Outcomes:
        """Distributions like the arms' but with these means, of shape (groups, arms)."""
        if self.binary:
            return Bernoulli(means)
        return Gaussian(means, np.tile(self.sds, (len(means), 1)))

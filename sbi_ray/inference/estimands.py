"""What an interval is for: an arm's mean, or its difference from another's.

Arms are known by their positions. Totals and fitted means hold the estimand's own arms only.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.totals import Totals
from sbi_ray.inference.fitting.arms import Arms
from sbi_ray.inference.fitting.levels import smoothed_sds
from sbi_ray.numerics.rate_fit import likeliest_second_rates
from sbi_ray.simulation.families import Binary, Family


@dataclass(frozen=True)
class Estimand(ABC):
    arm: int
    # Its value is the sum of its arms' means, each times its weight.
    weights: ClassVar[tuple[float, ...]]
    no_effect: ClassVar[float | None] = None  # the null that its p-value is for

    @property
    @abstractmethod
    def arms(self) -> list[int]: ...

    def labels(self, names: tuple[str, ...]) -> tuple[str, str | None]:
        """A result row's arm and reference."""
        arm, *others = (names[arm] for arm in self.arms)
        return arm, others[0] if others else None

    def value(self, means: Floats) -> float:
        """Given every arm's mean, whether estimated or true."""
        return float(means[self.arms] @ self.weights)

    @abstractmethod
    def bounds(self, family: Family) -> tuple[float, float]:
        """The values that it can take."""

    def standard_error(self, arms: Arms) -> float:
        """What it would be if the design were not adaptive."""
        return float(np.sqrt((arms.sds[self.arms] ** 2 / arms.totals.counts[self.arms]).sum()))

    @abstractmethod
    def likeliest_means(self, arms: Arms, nulls: Floats) -> Floats:
        """The fit under each null, of shape (nulls, own arms)."""

    @abstractmethod
    def moved_means(self, means: Floats, family: Family, nulls: Floats) -> Floats:
        """The same shape, with the null reached from `means` by moving the arm alone."""

    def excess(self, totals: Totals, nulls: Floats) -> Floats:
        """How far the sample estimate lies above the null."""
        terms = (weight * mean for weight, mean in zip(self.weights, totals.means, strict=True))
        return np.asarray(sum(terms) - nulls)

    def error_of(self, totals: Totals, arms: Arms) -> Floats:
        """What studentises the excess: each trajectory's own standard error."""
        counts = np.maximum(totals.counts, 1)
        if isinstance(arms.family, Binary):
            variances = self._binary_variances(totals, arms.family)
        else:
            # A trajectory with one pull has no spread of its own. Leaving it out would leave
            # nothing under the nulls at which the design drops the arm at once.
            variances = np.where(counts > 1, totals.variances, arms.sds[self.arms, None, None] ** 2)
            if arms.skewed:  # equal outcomes are possible, and leave only rounding error
                variances = np.maximum(variances, (1e-6 * totals.means) ** 2 + 1e-280)
        return np.asarray(np.sqrt((variances / counts).sum(axis=0)))

    @abstractmethod
    def _binary_variances(self, totals: Totals, family: Binary) -> Floats: ...


@dataclass(frozen=True)
class Mean(Estimand):
    weights = (1.0,)

    @property
    def arms(self) -> list[int]:
        return [self.arm]

    def bounds(self, family: Family) -> tuple[float, float]:
        return family.bounds

    def likeliest_means(self, arms: Arms, nulls: Floats) -> Floats:
        return nulls[:, None]

    def moved_means(self, means: Floats, family: Family, nulls: Floats) -> Floats:
        return nulls[:, None]

    def _binary_variances(self, totals: Totals, family: Binary) -> Floats:
        return np.full(1, family.levels.step**2)  # the null's own is the same in every trajectory


@dataclass(frozen=True)
class Difference(Estimand):
    reference: int
    weights = (1.0, -1.0)
    no_effect = 0.0

    @property
    def arms(self) -> list[int]:
        return [self.arm, self.reference]

    def bounds(self, family: Family) -> tuple[float, float]:
        low, high = family.bounds
        return low - high, high - low

    def likeliest_means(self, arms: Arms, nulls: Floats) -> Floats:
        means, counts = arms.means[self.arms], arms.totals.counts[self.arms]
        if isinstance(arms.family, Binary):
            levels = arms.family.levels
            rates = likeliest_second_rates(levels.rates(means), counts, nulls / levels.step)
            reference = levels.low + levels.step * rates
        else:
            variances = arms.sds[self.arms] ** 2 / counts
            misfit = means[0] - means[1] - nulls
            reference = means[1] + misfit * (variances[1] / variances.sum())
        return self._pair(reference, arms.family, nulls)

    def moved_means(self, means: Floats, family: Family, nulls: Floats) -> Floats:
        return self._pair(np.full(len(nulls), means[self.reference]), family, nulls)

    def _pair(self, reference: Floats, family: Family, nulls: Floats) -> Floats:
        """Both arms must stay within bounds, with their difference kept."""
        low, high = family.bounds
        reference = np.clip(reference, low - np.minimum(nulls, 0), high - np.maximum(nulls, 0))
        return np.column_stack([reference + nulls, reference])

    def _binary_variances(self, totals: Totals, family: Binary) -> Floats:
        return smoothed_sds(totals, family.levels) ** 2


def estimand_of(names: tuple[str, ...], arm: str, reference: str | None) -> Estimand:
    """The inverse of `labels`."""
    position = names.index(arm)
    return Mean(position) if reference is None else Difference(position, names.index(reference))

"""What an interval is for: an arm's mean, or its difference or relative lift from another's.

A null says that a weighted sum of the means of one or two arms is some offset:

    mean        μ = null
    difference  μ₁ - μ₂ = null
    lift        μ₁ - (1 + null) μ₂ = 0, as in Fieller's (1954) interval for a ratio

A `Lift` is a `Difference` too, as it has a pair of arms. Arms are known by their positions.

To add a kind, subclass `Estimand` for one arm or `Difference` for two; the kernel has two slots.
For rows of its own, list it in `Agenda._targets` under a field of `Settings`, with `labels` that no
other row has. For further columns of another row, follow `Lift`: `Agenda._ask_for_decision` asks
its `Question`, and `results.decision` reads the answer. `calibration.judging` scores it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.inference.model.fitting.arms import Arms
from sbi_ray.numerics.rate_fit import likeliest_second_rates
from sbi_ray.simulation.families import Binary, Family


@dataclass(frozen=True)
class Estimand(ABC):
    arm: int
    metric: int = field(default=0, kw_only=True)  # its position, the reward's being 0
    weights: ClassVar[tuple[float, ...]]  # of its arms' means, at no effect
    no_effect: ClassVar[float | None] = None  # the null that its p-value is for

    @property
    @abstractmethod
    def arms(self) -> list[int]:
        """Those whose means it depends on."""

    def contrasts(self, nulls: Floats) -> Floats:
        """The weights under each null, along a new first axis."""
        return np.array(self.weights).repeat(nulls.size).reshape(len(self.weights), *nulls.shape)

    def offsets(self, nulls: Floats) -> Floats:
        """What the weighted sum is under each null."""
        return nulls

    def labels(self, names: tuple[str, ...]) -> tuple[str, str | None]:
        """A result row's arm and reference."""
        arm, *others = (names[arm] for arm in self.arms)
        return arm, others[0] if others else None

    def value(self, means: Floats) -> float:
        """The target, given every arm's mean, whether estimated or true."""
        return float(means[self.arms] @ self.weights)

    @abstractmethod
    def bounds(self, family: Family) -> tuple[float, float]:
        """The values that it can take."""

    def standard_error(self, arms: Arms) -> float:
        """That of its estimate, if the design were not adaptive. It only sets a search's scale."""
        return float(np.sqrt((arms.sds[self.arms] ** 2 / arms.totals.counts[self.arms]).sum()))

    @abstractmethod
    def likeliest_means(self, arms: Arms, nulls: Floats) -> Floats:
        """The maximum-likelihood means under each null, of shape (nulls, its arms)."""

    def likeliest_amounts(self, arms: Arms, nulls: Floats) -> Floats:
        """The same for amounts, whose variances are in proportion to their means, as Poisson's.

        A starved arm that missed the long tail has a tiny variance of its own. Taken as known,
        that would drag a well-measured arm down to it.
        """
        return self.likeliest_means(arms, nulls)

    @abstractmethod
    def moved_means(self, means: Floats, family: Family, nulls: Floats) -> Floats:
        """The same shape, with the null reached from `means` by moving the arm alone."""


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


@dataclass(frozen=True)
class Difference(Estimand):
    reference: int
    weights = (1.0, -1.0)
    no_effect: ClassVar[float | None] = 0.0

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

    def likeliest_amounts(self, arms: Arms, nulls: Floats) -> Floats:
        sign, (exposures, events) = np.sign(sum(arms.family.bounds)), arms.as_poisson(self.arms)
        # The score equation, Σ events / mean = Σ exposures, is a quadratic in the reference.
        half = (events.sum() / exposures.sum() - sign * nulls) / 2
        root = np.sqrt(np.maximum(half**2 + sign * nulls * events[1] / exposures.sum(), 0))
        return self._pair(sign * (half + root), arms.family, nulls)

    def moved_means(self, means: Floats, family: Family, nulls: Floats) -> Floats:
        return self._pair(np.full(len(nulls), means[self.reference]), family, nulls)

    def _pair(self, reference: Floats, family: Family, nulls: Floats) -> Floats:
        """The two means that differ by each null, moved together into the family's bounds."""
        low, high = family.bounds
        reference = np.maximum(reference, low - np.minimum(nulls, 0))
        reference = np.minimum(reference, high - np.maximum(nulls, 0))
        return np.array([reference + nulls, reference]).T


@dataclass(frozen=True)
class Lift(Difference):
    """The arm's mean is 1 + null times the reference's."""

    no_effect = None  # its test is the difference's

    @classmethod
    def of(cls, difference: Difference, arms: Arms) -> "Lift | None":
        """None unless the reference's mean is positive."""
        signed_rates = arms.binary and arms.family.bounds[0] < 0
        if signed_rates or arms.means[difference.reference] <= 0:
            return None
        return cls(difference.arm, difference.reference, metric=difference.metric)

    def contrasts(self, nulls: Floats) -> Floats:
        return np.array([np.ones_like(nulls), -1 - nulls])

    def offsets(self, nulls: Floats) -> Floats:
        return np.zeros_like(nulls)

    def value(self, means: Floats) -> float:
        return float(means[self.arm] / means[self.reference] - 1)

    def bounds(self, family: Family) -> tuple[float, float]:
        low, high = family.bounds
        if low < 0:
            return -np.inf, np.inf
        return low / high - 1, high / low - 1 if low else np.inf

    def standard_error(self, arms: Arms) -> float:
        errors = arms.sds[self.arms] / np.sqrt(arms.totals.counts[self.arms])
        slopes = np.array([1, 1 + self.value(arms.means)]) / arms.means[self.reference]
        return float(np.hypot(*(slopes * errors)))

    def likeliest_means(self, arms: Arms, nulls: Floats) -> Floats:
        means, counts, factors = arms.means[self.arms], arms.totals.counts[self.arms], 1 + nulls
        if isinstance(arms.family, Binary):
            levels = arms.family.levels
            shifts = nulls * levels.low / levels.step
            rates = likeliest_second_rates(levels.rates(means), counts, shifts, factors)
            reference = levels.low + levels.step * rates
        else:
            of_arm, of_reference = arms.sds[self.arms] ** 2 / counts  # the means' variances
            weighted = factors * means[0] * of_reference + means[1] * of_arm
            reference = weighted / (of_arm + factors**2 * of_reference)
        return np.array([factors * reference, reference]).T

    def likeliest_amounts(self, arms: Arms, nulls: Floats) -> Floats:
        exposures, events = arms.as_poisson(self.arms)
        reference = events.sum() / (exposures[0] * (1 + nulls) + exposures[1])
        return np.array([(1 + nulls) * reference, reference]).T


def estimand_of(names: tuple[str, ...], arm: str, reference: str | None) -> Estimand:
    """The inverse of `labels`."""
    position = names.index(arm)
    return Mean(position) if reference is None else Difference(position, names.index(reference))

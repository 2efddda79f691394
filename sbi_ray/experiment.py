"""The frozen value types that travel through an analysis."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


class Totals(NamedTuple):
    """What is known of each arm. The first axis is the arm, a second the trajectory."""

    counts: Floats
    sums: Floats
    # About the arm's own mean: raw sums of squares cancel when outcomes are far from zero.
    squared_deviations: Floats

    @property
    def means(self) -> Floats:
        """Sample means, 0 where there is no outcome."""
        return self.sums / np.maximum(self.counts, 1)

    @property
    def variances(self) -> Floats:
        """Unbiased sample variances, 0 where there are fewer than two outcomes."""
        return self.squared_deviations / np.maximum(self.counts - 1, 1)


@dataclass(frozen=True, eq=False)
class Experiment:
    """One experiment's log, reduced to totals of shape (periods, arms), periods in time order.

    A period is a batch, and none is empty. When `per_unit` is set the design was updated after
    every unit; a period is then one unit or, in a very long log, a run of consecutive units.
    """

    name: str
    arms: tuple[str, ...]
    counts: Integers
    sums: Floats
    squared_deviations: Floats
    binary: bool
    per_unit: bool = False

    @cached_property
    def period_sizes(self) -> Integers:
        sizes: Integers = self.counts.sum(axis=1)
        return sizes

    @cached_property
    def horizon(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def totals(self) -> Totals:
        """Each arm's totals at the end of the experiment."""
        counts = self.counts.sum(axis=0).astype(np.float64)
        if self.binary:
            sums = self.sums.sum(axis=0)
            return Totals(counts, sums, sums * (counts - sums) / np.maximum(counts, 1))
        # Measured from one period's mean, so that outcomes far from zero keep their spread.
        period_means = self.sums / np.maximum(self.counts, 1)
        origin = period_means[self.counts.argmax(axis=0), np.arange(len(self.arms))]
        offsets = period_means - origin
        offsets[np.abs(offsets) <= 2 * np.spacing(np.abs(origin))] = 0  # the division's rounding
        shift = (self.counts * offsets).sum(axis=0) / np.maximum(counts, 1)
        deviations = self.squared_deviations + self.counts * (offsets - shift) ** 2
        return Totals(counts, (origin + shift) * counts, deviations.sum(axis=0))


@dataclass(frozen=True)
class Target:
    """An arm's mean or, with a reference, its difference from that arm's; both by position."""

    arm: int
    reference: int | None = None

    @property
    def arms(self) -> list[int]:
        return [self.arm] if self.reference is None else [self.arm, self.reference]


@dataclass(frozen=True)
class Interval:
    """One result row. Numbers that do not exist are None, and `status` says why."""

    experiment: str
    method: str
    arm: str
    reference: str | None
    n: int
    sample_estimate: float | None
    estimate: float | None
    lower: float | None
    upper: float | None
    p_value: float | None
    confidence_level: float
    status: str
    warnings: tuple[str, ...] = ()
    # Standard error of the less precise end that is due to simulation, in the outcome's units.
    monte_carlo_error: float | None = None

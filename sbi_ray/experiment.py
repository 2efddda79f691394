"""The frozen value types that travel through an analysis."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbi_ray.histogram import Histogram

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def binary_deviations(counts: Floats | Integers, successes: Floats) -> Floats:
    """The squared deviations of outcomes that are 0 or 1."""
    return successes * (counts - successes) / np.maximum(counts, 1)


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

    def _between(self, other: "Totals") -> Floats:
        """The squared deviations that pooling with `other` adds to those of the two."""
        weight = self.counts * other.counts / np.maximum(self.counts + other.counts, 1)
        return (self.means - other.means) ** 2 * weight

    def pooled(self, other: "Totals") -> "Totals":
        deviations = self.squared_deviations + other.squared_deviations + self._between(other)
        return Totals(self.counts + other.counts, self.sums + other.sums, deviations)

    def since(self, earlier: "Totals") -> "Totals":
        """The inverse of `pooled`."""
        new = Totals(*(now - then for now, then in zip(self, earlier, strict=True)))
        deviations = new.squared_deviations - new._between(earlier)
        real = deviations > 1e-12 * self.squared_deviations  # and not left over from rounding
        return new._replace(squared_deviations=deviations * real)

    def mirrored(self, binary: bool) -> "Totals":
        """The totals of 1 - outcome if binary, else of -outcome."""
        return self._replace(sums=self.counts - self.sums if binary else -self.sums)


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
    # One for each arm. They are known only from unit rows, and kept only if not binary.
    histograms: tuple[Histogram, ...] | None = None
    notes: tuple[str, ...] = ()  # what a reader must be told of how the log was read
    first_non_binary: str | None = None  # that outcome's file and row, for messages
    reading: str = ""  # one line on what a row was taken to be, and which columns were used

    @cached_property
    def period_sizes(self) -> Integers:
        sizes: Integers = self.counts.sum(axis=1)
        return sizes

    @cached_property
    def horizon(self) -> int:
        return int(self.counts.sum())

    @property
    def history(self) -> Totals:
        """The totals before each period and after the last, of shape (arms, periods + 1)."""

        def running(values: Floats | Integers) -> Floats:
            sums = np.zeros((len(self.arms), len(values) + 1))
            np.cumsum(values.T, axis=1, out=sums[:, 1:])
            return sums

        counts = running(self.counts)
        if self.binary:
            sums = running(self.sums)
            return Totals(counts, sums, binary_deviations(counts, sums))
        # Measured from each arm's first mean, so that outcomes far from zero keep their spread.
        period_means = self.sums / np.maximum(self.counts, 1)
        origin = period_means[(self.counts > 0).argmax(axis=0), np.arange(len(self.arms))]
        offsets = period_means - origin
        offsets[np.abs(offsets) <= 2 * np.spacing(np.abs(origin))] = 0  # the division's rounding
        excess = running(self.counts * offsets)
        before = Totals(counts[:, :-1], excess[:, :-1], excess[:, :-1])
        periods = Totals(self.counts.T.astype(float), (self.counts * offsets).T, excess[:, :-1])
        deviations = running(self.squared_deviations + before._between(periods).T)
        return Totals(counts, counts * origin[:, None] + excess, deviations)

    @cached_property
    def totals(self) -> Totals:
        """Each arm's totals at the end of the experiment."""
        return Totals(*(values[:, -1].copy() for values in self.history))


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
    # Whether the level holds for all of the experiment's targets together.
    simultaneous: bool = False
    # The experiment is still running. Only the confidence sequence holds under repeated looks.
    interim: bool = False
    sequence_lower: float | None = None
    sequence_upper: float | None = None

"""Totals of groups of units, which merge without losing variance to rounding."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.logs.aggregation.chances import merged_chances, no_chances


class Cells(NamedTuple):
    """Parallel arrays with one entry per group of units that share experiment, period and arm."""

    experiment: Integers
    # The code of a batch or, in a log without batches, the position of a run's first unit.
    period: Integers
    arm: Integers
    # Where the cell begins, for messages.
    source: Integers
    row: Integers
    counts: Integers
    # A sum is held as counts * origin + excess, the origin being near the outcomes. So outcomes
    # far from zero keep their digits, and equal ones differ by exactly nothing.
    origin: Floats
    excess: Floats
    squared_deviations: Floats
    # How far rounding in a log's own sum_squares may have moved the squared deviations.
    rounding: Floats
    binary: NDArray[np.bool_]
    # A row of `Chances` for each cell. It has no columns if no probabilities were logged.
    chances: Floats

    @property
    def size(self) -> int:
        return len(self.counts)

    @property
    def sums(self) -> Floats:
        return self.counts * self.origin + self.excess

    @property
    def has_chances(self) -> bool:
        return bool(self.chances.shape[1])

    def without_chances(self) -> "Cells":
        return self._replace(chances=no_chances(self.size))

    def take(self, which: Integers | NDArray[np.bool_] | slice) -> "Cells":
        return Cells._make(column[which] for column in self)


def concatenate(parts: Iterable[Cells]) -> Cells:
    return Cells._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


def group(*keys: Integers) -> tuple[Integers, Integers]:
    """A stable order that brings equal keys together, and where in it each group starts."""
    key = np.ravel_multi_index(keys, [int(key.max()) + 1 for key in keys])
    # NumPy sorts narrow integers in linear time.
    order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
    return order, np.flatnonzero(np.diff(key[order], prepend=-1))


def by_experiment(cells: Cells) -> dict[int, Cells]:
    if not np.ptp(cells.experiment):  # spares a copy
        return {int(cells.experiment[0]): cells}
    order, starts = group(cells.experiment)
    return {int(cells.experiment[own[0]]): cells.take(own) for own in np.split(order, starts[1:])}


def merge(cells: Cells) -> Cells:
    """One cell per experiment, period and arm, sorted so. No cell may be empty."""
    order, starts = group(cells.experiment, cells.period, cells.arm)
    first = cells.take(order[starts])
    if first.size == cells.size:
        return first
    sizes = np.diff(starts, append=cells.size)
    counts = cells.counts[order]
    offsets = cells.origin[order] - np.repeat(first.origin, sizes) + cells.excess[order] / counts
    merged_counts = np.add.reduceat(counts, starts)
    excess = np.add.reduceat(counts * offsets, starts)
    # Chan, Golub and LeVeque's rule: the deviations within the parts, plus those between them.
    shifts = offsets - np.repeat(excess / merged_counts, sizes)
    between = counts * shifts**2
    return first._replace(
        counts=merged_counts,
        excess=excess,
        squared_deviations=np.add.reduceat(cells.squared_deviations[order] + between, starts),
        rounding=np.add.reduceat(cells.rounding[order], starts),
        binary=np.logical_and.reduceat(cells.binary[order], starts),
        chances=merged_chances(cells.chances[order], counts, shifts, starts),
    )

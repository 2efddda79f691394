"""Adding up unit rows as they are read, into cells and into each metric's histogram."""

from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.logs.reduce import reading_kernel as kernels
from sbi_ray.logs.reduce.cells import Cells, Measure, group
from sbi_ray.logs.reduce.chances import no_chances

# A key packs two numbers. A period is a batch's code or a unit's position, and so is under 10**12.
_ARM_BITS, _PERIOD_BITS = 31, 40


class Ledger:
    """A row of sums for each key, in the order in which the keys first come."""

    def __init__(self, width: int = 0) -> None:
        self._size = 0
        self._table, self._keys = np.zeros((2, 0), np.int64)
        self.sums: Floats = np.zeros((0, width))  # it has rows to spare

    @property
    def keys(self) -> Integers:
        return np.asarray(self._keys[: self._size])

    def positions(self, keys: Integers) -> Integers:
        """Each key's row, which is added if the key is new."""
        if (needed := self._size + len(keys)) > len(self._keys):
            self._grow(1 << needed.bit_length())
        found = np.empty(len(keys), np.int64)
        self._size = kernels.number_keys(keys, self._table, self._keys, self._size, found)
        return found

    def _grow(self, room: int) -> None:
        # The system gives zeros no memory until they are written to.
        keys, sums = self.keys, np.zeros((room, self.sums.shape[1]))
        sums[: self._size] = self.sums[: self._size]
        self._table, self._keys = np.zeros(2 * room, np.int64), np.zeros(room, np.int64)
        self._size, self.sums = 0, sums
        self.positions(keys)


class Bins(NamedTuple):
    """Histograms, with an entry for each experiment, arm, metric and bin, sorted by the first."""

    experiment: Integers
    arm: Integers
    metric: Integers  # the reward is 0
    values: Floats  # the mean of the bin's outcomes
    counts: Floats

    def take(self, which: Integers | slice) -> "Bins":
        return Bins._make(field[which] for field in self)

    def of_experiment(self, code: int) -> "Bins":
        return self.take(slice(*np.searchsorted(self.experiment, [code, code + 1])))


class UnitSums:
    """Memory grows with the cells and the bins, and not with the units."""

    def __init__(self, metrics: int) -> None:
        self._metrics, self._pairs = metrics, np.triu_indices(metrics)
        self._width = kernels.ORIGINS + 3 * metrics + len(self._pairs[0])
        self._arms, self._cells, self._bins = Ledger(), Ledger(self._width), Ledger(3)

    @property
    def size(self) -> int:
        """How many cells there are."""
        return len(self._cells.keys)

    def add(self, units: Cells, values: Floats, *, to_cells: bool) -> None:
        """`units` has a cell for each unit, and `values` a row for each metric."""
        arms = self._arms.positions((units.experiment << _ARM_BITS) + units.arm)
        keys = np.empty_like(arms)
        for metric, outcomes in enumerate(values):
            kernels.bin_keys(outcomes.view(np.int64), arms * self._metrics + metric, keys)
            kernels.add_to_bins(self._bins.positions(keys), outcomes, self._bins.sums)
        if to_cells:
            cells = self._cells.positions((arms << _PERIOD_BITS) + units.period)
            kernels.add_units(cells, units.row, values, self._cells.sums, np.empty(self._metrics))

    def cells(self) -> Cells:
        """Those so far, in no particular order."""
        keys, metrics = self._cells.keys, self._metrics
        sums = self._cells.sums[: len(keys)].T.copy()
        origins, excesses, others, products = np.split(
            sums[kernels.ORIGINS :], metrics * np.arange(1, 4)
        )
        squares, nothing = self._pairs[0] == self._pairs[1], np.zeros(len(keys))
        reward, *further = (
            Measure(origin, excess, deviations, nothing, other == 0, no_chances(len(keys)))
            for origin, excess, deviations, other in zip(
                origins, excesses, products[squares], others, strict=True
            )
        )
        experiment, arm = self._experiments_and_arms(keys >> _PERIOD_BITS)
        rows, counts = sums[[kernels.FIRST_ROW, kernels.COUNT]].astype(np.int64)
        period, co_moments = keys % (1 << _PERIOD_BITS), products[~squares].T if further else None
        return Cells(
            experiment, period, arm, 0 * arm, rows, counts, *reward, tuple(further), co_moments
        )

    def forget_cells(self) -> None:
        self._cells = Ledger(self._width)

    def bins(self) -> Bins:
        keys = self._bins.keys
        arms, metric = np.divmod(keys >> kernels.BIN_BITS, self._metrics)
        counts, origins, excesses = self._bins.sums[: len(keys)].T
        bins = Bins(*self._experiments_and_arms(arms), metric, origins + excesses / counts, counts)
        return bins.take(group(bins.experiment)[0])

    def _experiments_and_arms(self, positions: Integers) -> tuple[Integers, Integers]:
        return np.divmod(self._arms.keys[positions], 1 << _ARM_BITS)

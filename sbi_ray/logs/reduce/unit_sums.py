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
    # With windows, bins are kept apart by a batch's code or, for single units, by the first of the
    # windows' cuts that the units lie before. Otherwise this is 0.
    cohort: Integers

    def take(self, which: Integers | slice) -> "Bins":
        return Bins._make(field[which] for field in self)

    def of_experiment(self, code: int) -> "Bins":
        return self.take(slice(*np.searchsorted(self.experiment, [code, code + 1])))


class _ByArm:
    """Sums whose keys begin with a number for each experiment and arm."""

    def __init__(self, metrics: int) -> None:
        self._metrics, self._arms = metrics, Ledger()

    def _numbered(self, units: Cells) -> Integers:
        return self._arms.positions((units.experiment << _ARM_BITS) + units.arm)

    def _experiments_and_arms(self, numbers: Integers) -> tuple[Integers, Integers]:
        return np.divmod(self._arms.keys[numbers], 1 << _ARM_BITS)


class BinSums(_ByArm):
    def __init__(self, metrics: int) -> None:
        super().__init__(metrics)
        self._bins, self._cohorts, self._groups = Ledger(3), Ledger(), Ledger()

    def add(self, units: Cells, outcomes: Floats, cohorts: Integers | None = None) -> None:
        """`outcomes` has a row for each metric. `cohorts` are given every time, or never."""
        groups = self._numbered(units)
        if cohorts is not None:
            groups = self._groups.positions(
                (groups << _ARM_BITS) + self._cohorts.positions(cohorts)
            )
        firsts, keys = groups * self._metrics, np.empty(units.size, np.int64)
        for metric, values in enumerate(outcomes):
            kernels.bin_keys(values.view(np.int64), firsts + metric, keys)
            kernels.add_to_bins(self._bins.positions(keys), values, self._bins.sums)

    def bins(self) -> Bins | None:
        if not len(keys := self._bins.keys):
            return None
        arms, metric = np.divmod(keys >> kernels.BIN_BITS, self._metrics)
        counts, origins, excesses = self._bins.sums[: len(keys)].T
        cohorts = np.zeros_like(arms)
        if len(self._groups.keys):
            arms, numbers = np.divmod(self._groups.keys[arms], 1 << _ARM_BITS)
            cohorts = self._cohorts.keys[numbers]
        values = origins + excesses / counts
        bins = Bins(*self._experiments_and_arms(arms), metric, values, counts, cohorts)
        return bins.take(group(bins.experiment)[0])


class CellSums(_ByArm):
    def __init__(self, metrics: int) -> None:
        super().__init__(metrics)
        self._pairs = np.triu_indices(metrics)
        self._cells = Ledger(kernels.ORIGINS + 3 * metrics + len(self._pairs[0]))

    @property
    def size(self) -> int:
        return len(self._cells.keys)

    def add(self, units: Cells, outcomes: Floats) -> None:
        """`outcomes` has a row for each metric."""
        cells = self._cells.positions((self._numbered(units) << _PERIOD_BITS) + units.period)
        kernels.add_units(cells, units.row, outcomes, self._cells.sums, np.empty(self._metrics))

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

"""Adding up unit rows as they are read, into cells and into each metric's histogram."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.logs.ledger import Ledger
from sbi_ray.logs.reduce import reading_kernel as kernels
from sbi_ray.logs.reduce.cells import Cells, Measure, group
from sbi_ray.logs.reduce.chances import no_chances

# A key packs two numbers. A period is a batch's code or a unit's position, and so is under 10**12.
_ARM_BITS, _PERIOD_BITS = 31, 40
_BLOCK_UNITS = 64  # Speed: their gaps stay in the processor's first cache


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
        firsts = groups * self._metrics
        for metric, values in enumerate(outcomes):
            self._bins.enter(units.size, partial(self._add_to_bins, firsts, metric, values))

    def _add_to_bins(
        self, firsts: Integers, metric: int, values: Floats, *state: Any
    ) -> tuple[int, int]:
        return kernels.add_to_bins(firsts, metric, values, self._bins.sums.ravel(), *state)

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
        first, second = np.triu_indices(metrics)
        self._strips = np.column_stack([first, second])[(second - first) % kernels.STRIP == 0]
        self._cells = Ledger(kernels.ORIGINS + 3 * metrics + kernels.STRIP * len(self._strips))

    @property
    def size(self) -> int:
        return len(self._cells.keys)

    def add(self, units: Cells, outcomes: Floats) -> None:
        """`outcomes` has a row for each metric."""
        cells = self._cells.positions((self._numbered(units) << _PERIOD_BITS) + units.period)
        scratch = np.zeros((_BLOCK_UNITS, self._metrics + kernels.STRIP + 1))
        sums = self._cells.sums
        cells *= sums.shape[1]
        kernels.add_units(cells, units.row, outcomes, sums.ravel(), self._strips, scratch)

    def cells(self) -> Cells:
        """Those so far, in no particular order."""
        keys, metrics = self._cells.keys, self._metrics
        sums = self._cells.sums[: len(keys)].T.copy()
        origins, excesses, distances, products = np.split(
            sums[kernels.ORIGINS :], metrics * np.arange(1, 4)
        )
        first, second = self._strips.repeat(kernels.STRIP, axis=0).T
        second = second + np.arange(len(second)) % kernels.STRIP
        squares, nothing = first == second, np.zeros(len(keys))
        reward, *further = (
            Measure(origin, excess, deviations, nothing, distance == 0, no_chances(len(keys)))
            for origin, excess, deviations, distance in zip(
                origins, excesses, products[squares], distances, strict=True
            )
        )
        experiment, arm = self._experiments_and_arms(keys >> _PERIOD_BITS)
        rows, counts = sums[[kernels.FIRST_ROW, kernels.COUNT]].astype(np.int64)
        period = keys % (1 << _PERIOD_BITS)
        co_moments = products[~squares & (second < metrics)].T if further else None
        return Cells(
            experiment, period, arm, 0 * arm, rows, counts, *reward, tuple(further), co_moments
        )

"""Adding up when units were assigned and when their rewards arrived, for a log with windows."""

from typing import NamedTuple, TypeAlias

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.logs.detect.batching import Batching
from sbi_ray.logs.ledger import Ledger
from sbi_ray.logs.reduce.cells import Cells
from sbi_ray.logs.sources.source import Gains

# By the experiment's code and then the batch's: the times of its first and its last unit.
BatchTimes: TypeAlias = dict[int, dict[int, tuple[int, int]]]
_CODE_BITS, _STEP_BITS = 31, 20  # a key packs several codes


class Arrivals(NamedTuple):
    """What the units of one step gained in one step, which may be the same or a later one."""

    experiment: Integers
    arm: Integers
    assigned: Integers
    arrived: Integers
    sums: Floats
    squares: Floats

    def take(self, which: Integers) -> "Arrivals":
        return Arrivals._make(field[which] for field in self)


class ArrivalCollector:
    def __init__(self) -> None:
        self.batch_times: BatchTimes = {}
        self._arms, self._steps, self._gains = Ledger(), Ledger(), Ledger(2)

    def add_times(self, units: Cells, times: Integers) -> None:
        cells = (batches := Ledger()).positions((units.experiment << _CODE_BITS) + units.period)
        firsts, lasts = (
            np.full(len(batches.keys), times.max()),
            np.full(len(batches.keys), times.min()),
        )
        np.minimum.at(firsts, cells, times)
        np.maximum.at(lasts, cells, times)
        for key, first, last in np.column_stack([batches.keys, firsts, lasts]).tolist():
            experiment, batch = divmod(key, 1 << _CODE_BITS)
            known = self.batch_times.setdefault(experiment, {})
            earliest, latest = known.get(batch, (first, last))
            known[batch] = min(earliest, first), max(latest, last)

    def add_gains(self, units: Cells, times: Integers, gains: Gains, batching: Batching) -> None:
        """Gains of rows that are not among the `units` are left out."""
        at = np.minimum(units.row.searchsorted(gains.rows), units.size - 1)
        at = at[kept := units.row[at] == gains.rows]
        if not len(at):
            return
        arms = self._arms.positions((units.experiment[at] << _CODE_BITS) + units.arm[at])
        assigned, arrived = (
            self._steps.positions(batching.steps(one)) for one in (times[at], gains.times[kept])
        )
        cells = self._gains.positions((((arms << _STEP_BITS) + assigned) << _STEP_BITS) + arrived)
        for column, values in enumerate((gains.sums, gains.squares)):
            np.add.at(self._gains.sums[:, column], cells, values[kept])

    def arrivals(self) -> Arrivals | None:
        if not len(keys := self._gains.keys):
            return None
        experiment, arm = np.divmod(self._arms.keys[keys >> 2 * _STEP_BITS], 1 << _CODE_BITS)
        assigned, arrived = self._steps.keys[
            np.array([keys >> _STEP_BITS, keys]) % (1 << _STEP_BITS)
        ]
        return Arrivals(experiment, arm, assigned, arrived, *self._gains.sums[: len(keys)].T.copy())

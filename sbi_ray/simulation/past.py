"""The totals that each step can see, where a delay or a window hides some outcomes."""

from collections import deque

import numpy as np

from sbi_ray.core.totals import Totals
from sbi_ray.designs import Plan
from sbi_ray.designs.modifiers.forgetting import recent
from sbi_ray.designs.schedule import Schedule
from sbi_ray.numerics.lanes import LANES

# Arms times trajectories in one call: enough to hide Python's overhead, few enough for the cache.
_CELLS_PER_CALL = 65_536
_WINDOW_BYTES, _BYTES_PER_CELL = 300_000_000, 24


def groups_per_call(plan: Plan) -> int:
    """How many groups of trajectories to run at once, and so that a window's copies fit."""
    schedule, cells = plan.schedule, _CELLS_PER_CALL
    if schedule.forgotten is not None:
        oldest = np.searchsorted(schedule.starts, schedule.forgotten)
        copies = 1 + min(int(oldest[-1]), len(schedule) - int(oldest[-1]))
        cells = min(cells, _WINDOW_BYTES // (_BYTES_PER_CELL * copies))
    return max(4, cells // (LANES * len(plan.context.arms)))


class _Checkpoints:
    """Copies of the totals after some numbers of units, to be asked for in rising order."""

    def __init__(self, units: set[int]) -> None:
        self._units = units
        self._kept: deque[tuple[int, Totals]] = deque()

    def offer(self, units: int, totals: Totals) -> None:
        if units in self._units:
            self._kept.append((units, Totals(*(array.copy() for array in totals))))

    def after(self, units: int) -> Totals:
        while self._kept[0][0] < units:
            self._kept.popleft()
        return self._kept[0][1]


class Past:
    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._delayed = _Checkpoints(set(schedule.seen[schedule.seen < schedule.starts].tolist()))
        forgotten = schedule.forgotten
        self._forgotten = _Checkpoints(set() if forgotten is None else set(forgotten.tolist()))

    def visible(self, step: int, totals: Totals) -> Totals:
        """To be called for every step in turn, with the totals before it."""
        schedule = self._schedule
        start, seen = int(schedule.starts[step]), int(schedule.seen[step])
        self._delayed.offer(start, totals)
        self._forgotten.offer(start, totals)
        visible = totals if seen == start else self._delayed.after(seen)
        if schedule.forgotten is None or not schedule.forgotten[step]:
            return visible
        return recent(visible, self._forgotten.after(int(schedule.forgotten[step])))

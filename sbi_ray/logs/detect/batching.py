"""Cutting times into batches, by --period and --period-start or by --updates.

Times are first cut into steps, which are numbered so that they rise. A batch is one step or, for a
period of several days or weeks, that many.
"""

from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from sbi_ray.core.arrays import Integers
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.timing import DAY, EPOCH, SECOND, on_clock, period_steps, written

_MONDAY = -3 * DAY * SECOND  # 1970 began on a Thursday
_HOUR = 3600 * SECOND


class Calendar:
    """Steps of one length, on the clock of --timezone."""

    def __init__(self, options: ReadOptions, zoned: bool | None) -> None:
        self._zone = options.timezone if zoned else "UTC"
        seconds, self._per_batch = period_steps(options.period or "day")
        self._length, self._is_anchored = seconds * SECOND, bool(start := options.period_start)
        self._origin = on_clock(start, False, options.timezone) if start else _MONDAY
        # The hour that is repeated when clocks go back is two hours. So a short step is numbered by
        # the instant at which it begins.
        self._is_short = self._length <= _HOUR

    def steps(self, times: Integers) -> Integers:
        offsets = _offsets(times, self._zone)
        steps = (times + offsets - self._origin) // self._length
        return steps * self._length - offsets if self._is_short else steps

    def starts(self, steps: Integers) -> Integers:
        if self._is_short:
            return steps + self._origin
        readings = steps * self._length + self._origin
        return readings - _offsets(readings - _offsets(readings, self._zone), self._zone)

    def ends(self, steps: Integers) -> Integers:
        return self.starts(steps + (self._length if self._is_short else 1))

    def batches(self, steps: Integers) -> tuple[Integers, Integers]:
        """The first and last step of each one's batch. `steps` are an experiment's, in order."""
        firsts = steps - (steps - (0 if self._is_anchored else steps[0])) % self._per_batch
        return firsts, firsts + self._per_batch - 1

    def label(self, step: int) -> str:
        with_clock = bool(self._length < DAY * SECOND or self._origin % (DAY * SECOND))
        if self._is_short:
            return written(step + self._origin, True, self._zone)
        return written(step * self._length + self._origin, False, "UTC", with_clock)


class Updates:
    """Step k begins at the kth update. The first and last are taken to be of the usual length."""

    def __init__(self, options: ReadOptions, zoned: bool | None) -> None:
        self._zoned, self._zone = zoned, options.timezone
        self._times = np.unique([on_clock(one, zoned, self._zone) for one in options.update_times])
        gaps = np.diff(self._times)
        usual = int(np.median(gaps)) if len(gaps) else DAY * SECOND
        self._edges = np.r_[self._times[0] - usual, self._times, self._times[-1] + usual]

    def steps(self, times: Integers) -> Integers:
        return np.searchsorted(self._times, times, side="right")

    def starts(self, steps: Integers) -> Integers:
        return np.asarray(self._edges[steps])

    def ends(self, steps: Integers) -> Integers:
        return self.starts(steps + 1)

    def batches(self, steps: Integers) -> tuple[Integers, Integers]:
        return steps, steps

    def label(self, step: int) -> str:
        return written(self._edges[step], self._zoned, self._zone)


Batching = Calendar | Updates


def batching_of(options: ReadOptions, zoned: bool | None) -> Batching:
    return Updates(options, zoned) if options.updates else Calendar(options, zoned)


def _offsets(times: Integers, timezone: str) -> Integers | int:
    """The zone's offset from UTC at each time, in microseconds."""
    if timezone == "UTC":
        return 0
    # Clocks change only on the quarter hour.
    quarters, inverse = np.unique(times // (900 * SECOND), return_inverse=True)
    zone = ZoneInfo(timezone)
    local = ((EPOCH + timedelta(seconds=900 * int(q))).astimezone(zone) for q in quarters)
    seconds = [(time.utcoffset() or timedelta()).total_seconds() for time in local]
    return np.array(seconds, np.int64)[inverse] * SECOND

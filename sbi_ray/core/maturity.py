"""Outcomes that arrive late: which units still wait for theirs, and what a bandit could see."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from sbi_ray.core.arrays import Floats, Integers

# Given periods `first` up to `last`, and the period that an update opens: the sum and the sum of
# squares of their outcomes that had yet to arrive. The result's shape is (2, arms, updates).
Unseen: TypeAlias = Callable[[Integers, Integers, Integers], Floats]


class Maturity(NamedTuple):
    """How an experiment's periods stand to the window in which their outcomes arrive."""

    waiting: int  # the units whose window is still open
    # In seconds or, if the log has no dates, in batches. None if only --as-of was given.
    window: float | None
    # For each period, how many of the first periods had all their outcomes when it began.
    settled: Integers
    # From the events' times: the sum and the sum of squares that a period's reward lacked at the
    # next update, the one after, and so on. The shape is (periods, lags, arms, 2).
    late: Floats | None = None
    # False if no window has closed. The periods are then those that wait, and get no intervals.
    is_mature: bool = True

    def first(self, periods: int, units_cut: int) -> "Maturity":
        late = None if self.late is None else self.late[:periods]
        return self._replace(
            waiting=self.waiting + units_cut, settled=self.settled[:periods], late=late
        )


def unseen_by_lag(late: Floats) -> Unseen:
    """`late` is as in `Maturity`."""

    def unseen(first: Integers, last: Integers, update: Integers) -> Floats:
        found = np.zeros((len(update), *late.shape[2:]))
        for lag in range(late.shape[1]):
            period = update - 1 - lag
            counted = (first <= period) & (period < last)
            found[counted] += late[period[counted], lag]
        return found.T

    return unseen

"""Successes that arrive some batches after their units, in made-up experiments."""

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.core.totals import Totals
from sbi_ray.designs import Plan
from sbi_ray.simulation.past import Past


class LatePast(Past):
    """A design sees every unit, and as a failure until its success has arrived."""

    def __init__(
        self, plan: Plan, steps: list[Totals], delays: Floats, rng: np.random.Generator
    ) -> None:
        """`steps` gains each step's totals as it is run. `delays` are shares, by arm and lag."""
        super().__init__(plan.schedule)
        self._steps, self._delays, self._rng = steps, delays, rng
        self._batch_ends = np.cumsum(plan.context.batch_sizes)
        # For each step: how many of its successes come more than 0, 1, ... batches later.
        self._later: list[Integers] = []

    def visible(self, step: int, totals: Totals) -> Totals:
        schedule = self._schedule
        first = 0 if schedule.forgotten is None else schedule.forgotten[step]
        steps = range(*schedule.starts.searchsorted([first, schedule.seen[step]]))
        unseen = sum((self.unseen(one, schedule.updated[step]) for one in steps), 0 * totals.sums)
        return super().visible(step, totals).lacking(unseen, unseen)

    def unseen(self, step: int, units: int) -> Floats:
        """A step's successes, by arm and lane, that had not come when so many units had."""
        for totals in self._steps[len(self._later) :]:
            by_lag = self._rng.multinomial(totals.sums.astype(np.int64), self._delays[:, None])
            self._later.append(by_lag.sum(axis=-1, keepdims=True) - by_lag.cumsum(axis=-1))
        assigned, now = self._batch_ends.searchsorted([self._schedule.starts[step], units], "right")
        return self._later[step][
            ..., np.clip(now - assigned - 1, 0, self._delays.shape[1] - 1)
        ].astype(float)

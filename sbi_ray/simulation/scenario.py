"""The truth that a simulation runs under, stretch by stretch."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.simulation.families import Family
from sbi_ray.simulation.outcomes import Outcomes


class Drift(NamedTuple):
    """Means that change from one stretch of units to the next."""

    starts: Integers  # how many units come before each stretch
    means: Floats  # of shape (stretches, rows, arms)


@dataclass(frozen=True, eq=False)
class Scenario:
    """The arms' distributions. Each row is a truth of its own, so that many can run at once."""

    family: Family
    means: Floats  # of shape (rows, arms); under drift, averages over the traffic
    drift: Drift | None = None

    def take(self, rows: Integers) -> "Scenario":
        drift = self.drift and Drift(self.drift.starts, self.drift.means.take(rows, axis=1))
        return Scenario(self.family, self.means[rows], drift)

    def stretches(self, horizon: int) -> Iterator[tuple[int, Outcomes]]:
        """The number of units at each stretch's end, and the outcomes within it."""
        if self.drift is None:
            return iter([(horizon, self.family.outcomes(self.means))])
        ends = [*self.drift.starts[1:].tolist(), horizon]
        return zip(ends, self.family.outcomes_in_turn(self.means, self.drift.means), strict=True)

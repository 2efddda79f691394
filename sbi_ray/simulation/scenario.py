"""The truth that a simulation runs under."""

from dataclasses import dataclass, replace
from typing import Self

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.simulation.families import Family
from sbi_ray.simulation.outcomes import Outcomes


@dataclass(frozen=True, eq=False)
class Scenario:
    """The arms' distributions. Each row is a truth of its own, so that many can run at once."""

    family: Family
    means: Floats  # of shape (rows, arms)

    def take(self, rows: Integers) -> Self:
        return replace(self, means=self.means[rows])

    def outcomes(self) -> Outcomes:
        return self.family.outcomes(self.means)

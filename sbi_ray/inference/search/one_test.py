"""A one-sided test of no difference, with only as many trajectories as its verdict needs."""

import math
from dataclasses import dataclass

from sbi_ray.inference.search.curve import Point
from sbi_ray.inference.search.ladder import Requests, default_simulations
from sbi_ray.numerics.buffers import whole_lanes

_FIRST_LOOK = 256


@dataclass(frozen=True)
class OneTest:
    level: float
    direction: int  # the sign of the differences that count against the null
    fixed_simulations: int | None

    @property
    def expected_simulations(self) -> int:
        wanted = self.fixed_simulations or default_simulations(min(2 * self.level, 0.5))
        return whole_lanes(max(wanted, 10 / self.level))

    def _tail(self, point: Point) -> float:
        return point.upper_tail if self.direction > 0 else point.lower_tail

    def requests(self, curve: list[Point]) -> Requests:
        if not curve:
            return {0.0: min(_FIRST_LOOK, self.expected_simulations)}
        noise = math.sqrt(self.level / curve[0].simulations) + 1 / curve[0].simulations
        hopeless = self._tail(curve[0]) > self.level + 4 * noise
        return {} if hopeless else {0.0: self.expected_simulations}

    def rejects(self, curve: list[Point]) -> bool:
        return self._tail(curve[0]) <= self.level

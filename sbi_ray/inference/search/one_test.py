"""A one-sided test of no difference, with only as many trajectories as its verdict needs."""

import math
from dataclasses import dataclass

from sbi_ray.inference.search.curve import Point
from sbi_ray.inference.search.ladder import Requests, clearly_below, default_simulations
from sbi_ray.numerics.buffers import whole_lanes

_FEWEST = 64


@dataclass(frozen=True)
class OneTest:
    level: float
    direction: int  # the sign of the differences that count against the null
    fixed_simulations: int | None
    likely_tail: float  # if the design were not adaptive

    @property
    def most_simulations(self) -> int:
        # Any number gives a valid test. Among many arms the level is tiny, and more gain little.
        wanted = self.fixed_simulations or default_simulations(min(max(2 * self.level, 0.02), 0.5))
        return whole_lanes(max(wanted, 4 / self.level))

    @property
    def expected_simulations(self) -> int:
        return self._enough_for(self.likely_tail, _FEWEST)

    def _test(self, curve: list[Point]) -> tuple[float, int]:
        point = next(point for point in curve if point.null == 0)
        tail = point.upper_tail if self.direction > 0 else point.lower_tail
        return tail, max(point.simulations, 1)

    def _decides(self, tail: float, simulations: int) -> bool:
        """Whether more trajectories would hardly carry this tail across the level."""
        hopeless = self.level + 3 * (math.sqrt(self.level / simulations) + 1 / simulations)
        # Stopping at a third of the level raises the chance of a false rejection by under 2%.
        rejected = 3 * tail <= self.level or clearly_below(tail, simulations, self.level)
        return rejected or tail > hopeless

    def _enough_for(self, tail: float, simulations: int) -> int:
        most = self.most_simulations
        while simulations < most and not self._decides(tail + 1 / simulations, simulations):
            simulations = whole_lanes(1.4 * simulations)
        return min(simulations, most)

    def requests(self, curve: list[Point]) -> Requests:
        if not curve:
            return {0.0: self.expected_simulations}
        tail, done = self._test(curve)
        if self._decides(tail, done):
            return {}
        return {0.0: self._enough_for(tail - 1 / done, whole_lanes(max(2 * done, _FEWEST)))}

    def rejects(self, curve: list[Point]) -> bool:
        return self._test(curve)[0] <= self.level

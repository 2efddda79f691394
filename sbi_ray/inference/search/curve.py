"""A target's tail probabilities as a function of the null."""

from statistics import NormalDist
from typing import NamedTuple

from sbi_ray.inference.resimulation.tallies import Tallies, tails

_quantile = NormalDist().inv_cdf


class Point(NamedTuple):
    """One null, with each tail at its largest over the scenarios."""

    null: float
    simulations: int
    lower_tail: float
    upper_tail: float

    @property
    def p_value(self) -> float:
        return min(1.0, 2 * min(self.lower_tail, self.upper_tail))


def curve_of(tallies: Tallies, scenarios: int) -> list[Point]:
    """The points of one question's merged tallies, from the lowest null to the highest."""
    lower, upper = (tail.reshape(-1, scenarios).max(axis=1).tolist() for tail in tails(tallies))
    firsts = tallies[::scenarios]
    return list(map(Point, firsts["null"].tolist(), firsts["simulations"].tolist(), lower, upper))


def probit(tail: float) -> float:
    """The scale on which tails are nearly straight in the null, and so are interpolated."""
    return _quantile(min(tail, 1 - 1e-4))


def crossing(x: tuple[float, float], y: tuple[float, float], level: float) -> float:
    """Where the line through (x[0], y[0]) and (x[1], y[1]) reaches `level`."""
    return x[0] if y[0] == y[1] else x[0] + (x[1] - x[0]) * (level - y[0]) / (y[1] - y[0])


def balance_point(curve: list[Point], near: float) -> float:
    """The null closest to `near` at which the two tails are equal; `near` if there is none."""
    balance = [probit(point.upper_tail) - probit(point.lower_tail) for point in curve]
    found = [
        crossing((curve[i].null, curve[i + 1].null), (balance[i], balance[i + 1]), 0)
        for i in range(len(curve) - 1)
        if balance[i] * balance[i + 1] <= 0
    ]
    return min(found, key=lambda null: abs(null - near), default=near)

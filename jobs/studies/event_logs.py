"""Assignments and purchases of a daily bandit that sees only what has arrived, in plain NumPy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbi_ray.core.arrays import Floats, Integers

ARMS, WINDOW_DAYS, MIX, _DRAWS = ("control", "b", "c"), 7, 0.1, 20_000
START = pd.Timestamp("2026-03-02", tz="UTC")
METRICS = """\
[metrics.bought]
events = "{events}"
where = "event=purchase"
take = "any"
window = "7d"

[metrics.revenue]
events = "{events}"
where = "event=purchase"
take = "sum"
value = "amount"
window = "7d"
"""


class Shop(NamedTuple):
    rule: str = "thompson"  # or greedy; or revenue, for Gaussian Thompson sampling on that
    rates: Sequence[float] = (0.1, 0.1, 0.1)
    mean_days: Sequence[float] = (3, 0.4, 1.5)  # until a purchase
    days: int = 14
    units_a_day: int = 1000

    @property
    def design(self) -> dict[str, object]:
        policy = (
            {"policy": "thompson", "model": "gaussian"}
            if self.rule == "revenue"
            else {"policy": self.rule}
        )
        return {**policy, "uniform_mix": MIX, "arms": list(ARMS)}

    def _shares(self, arms: Integers, values: Floats, rng: np.random.Generator) -> Floats:
        counts, sums, squares = (np.bincount(arms, values**power, len(ARMS)) for power in range(3))
        if self.rule == "greedy":
            best = (sums / counts == (sums / counts).max()) * 1.0
        elif self.rule == "revenue":
            if not sums.all():
                return np.full(len(ARMS), 1 / len(ARMS))
            errors = np.sqrt((squares - sums**2 / counts) / (counts - 1) / counts)
            draws = rng.normal(sums / counts, errors, (_DRAWS, len(ARMS)))
            best = np.bincount(draws.argmax(axis=1), minlength=len(ARMS)) * 1.0
        else:
            draws = rng.beta(1 + sums, 1 + counts - sums, (_DRAWS, len(ARMS)))
            best = np.bincount(draws.argmax(axis=1), minlength=len(ARMS)) * 1.0
        return np.asarray((1 - MIX) * best / best.sum() + MIX / len(ARMS))

    def tables(self, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The assignments, and the events up to the end of the last day. A buyer may buy twice."""
        rng, size = np.random.default_rng(seed), self.days * self.units_a_day
        assigned = np.repeat(range(self.days), self.units_a_day) + rng.random(size)
        assigned.sort()
        arms, amounts = np.zeros(size, np.int64), rng.gamma(2, 20, (2, size)).round(2)
        bought = np.full((2, size), np.inf)  # when, in days
        for day in range(self.days):
            today = slice(before := day * self.units_a_day, before + self.units_a_day)
            arrived = bought[:, :before] < day
            values = (
                (amounts[:, :before] * arrived).sum(axis=0)
                if self.rule == "revenue"
                else arrived.any(axis=0)
            )
            shares = self._shares(arms[:before], np.asarray(values, float), rng) if day else None
            arms[today] = chosen = rng.choice(len(ARMS), self.units_a_day, p=shares)
            buys = rng.random(len(chosen)) < np.take(self.rates, chosen)
            buys = np.array([buys, buys & (rng.random(len(chosen)) < 0.3)])
            lags = rng.exponential(np.take(self.mean_days, chosen), buys.shape) % WINDOW_DAYS
            bought[:, today] = np.where(buys, assigned[today] + lags, np.inf)
        came = bought < self.days
        units = {
            "user_id": np.arange(size) + 1,
            "assigned_at": _times(assigned),
            "arm": np.take(ARMS, arms),
        }
        events = {"user_id": came.nonzero()[1] + 1, "ts": _times(bought[came]), "event": "purchase"}
        return pd.DataFrame(units), pd.DataFrame(events | {"amount": amounts[came]}).sort_values(
            "ts"
        )


def _times(days: Floats) -> pd.DatetimeIndex:
    return START + pd.to_timedelta(np.floor(days * 86_400), unit="s")

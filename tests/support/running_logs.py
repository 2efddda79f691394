"""Logs of an even split, by day, whose arms convert at exactly the given rates."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

EVEN = {"policy": "uniform"}
START = date(2025, 3, 1)


def daily_totals(days, start=START, each=2000, **rates):
    rows = [
        (str(start + timedelta(day)), arm, each, round(each * rate))
        for day in range(days)
        for arm, rate in rates.items()
    ]
    return pd.DataFrame(rows, columns=["date", "arm", "trials", "successes"])


def shop(revenue_lift, buyers, days=10, each=1000):
    """Unit rows in which b clearly converts better. Its mean revenue has exactly that lift."""
    buys = np.arange(each)[::-1] < buyers * each
    arms = [
        pd.DataFrame(
            {
                "date": str(START + timedelta(day)),
                "arm": arm,
                "converted": (np.arange(each) < rate * each).astype(int),
                "revenue": 10 * (1 + lift) * buys,
            }
        )
        for day in range(days)
        for arm, rate, lift in (("control", 0.1, 0), ("b", 0.14, revenue_lift))
    ]
    return pd.concat(arms, ignore_index=True)

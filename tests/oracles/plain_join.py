"""Assignments and events joined in pandas, as the manual describes it."""

import numpy as np
import pandas as pd


def plain_join(assignments, events, metrics):
    """A row for each unit. `metrics` has the tables of an events file, with windows in days."""
    keys = [name for name in ("experiment", "user_id") if name in assignments]
    one_arm = assignments.groupby(keys)["arm"].transform("nunique") == 1
    units = assignments[one_arm].sort_values("assigned_at", kind="stable").drop_duplicates(keys)
    units = units.sort_index().reset_index(drop=True)
    pairs = units.reset_index().merge(events, on="user_id")
    lag = pairs["ts"] - pairs["assigned_at"]
    for name, metric in metrics.items():
        window = pd.Timedelta(days=float(metric["window"].removesuffix("d")))
        low, high = sorted([window, pd.Timedelta(0)])
        counts = (low <= lag) & (lag < high)
        if "where" in metric:
            column, value = metric["where"].split("=")
            counts &= pairs[column] == value
        groups = pairs[counts].groupby("index")
        taken = groups[metric["value"]].sum() if metric["take"] == "sum" else groups.size()
        values = taken.reindex(units.index, fill_value=0).astype(float)
        cap = 1 if metric["take"] == "any" else metric.get("cap", np.inf)
        if isinstance(cap, str):
            pools = units.get("experiment", pd.Series(0, units.index))
            cap = (
                values.where(values != 0)
                .groupby(pools)
                .transform("quantile", float(cap[:-1]) / 100)
            )
        units[name] = np.fmin(values, cap)
    return units

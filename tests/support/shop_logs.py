"""Unit rows with several metrics, and what plain pandas makes of them."""

from itertools import combinations

import numpy as np
import pandas as pd


def shop(seed=0, size=240):
    rng = np.random.default_rng(seed)
    orders = rng.poisson(0.7, size)
    before = rng.gamma(2, 10, size).round(2)
    return pd.DataFrame(
        {
            "user_id": [f"u{number}" for number in range(size)],
            "batch": np.arange(size) * 3 // size + 1,
            "arm": rng.choice(["a", "b"], size),
            "country": rng.choice(["US", "DE", "FR"], size),
            "converted": (orders > 0).astype(int),
            "carted": (orders + rng.poisson(0.5, size) > 0).astype(int),
            "orders": orders,
            "revenue": (orders * (before + rng.gamma(2, 5, size))).round(2),
            "before": before,
        }
    )


def assert_agrees(experiment, units, columns, *, by="batch", co_moments=True):
    """`columns` are those of `units` that the reward and the other metrics stand for."""
    metrics = (experiment.reward, *experiment.other_metrics)
    keys = [units[by], units["arm"]]

    def table(values):
        sums = values.groupby(keys).sum().unstack(fill_value=0)
        return sums.reindex(columns=experiment.arms, fill_value=0).to_numpy()

    def deviations(column):
        shifted = units[column] - units[column].groupby(keys).transform("first")
        return shifted - shifted.groupby(keys).transform("mean")

    def close(found, expected):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-7)

    np.testing.assert_array_equal(experiment.counts, table(pd.Series(1, units.index)))
    for metric, column in zip(metrics, columns, strict=True):
        close(metric.sums, table(units[column]))
        close(metric.squared_deviations, table(deviations(column) ** 2))
        assert metric.binary == units[column].isin([0, 1]).all()
    for at, (one, other) in enumerate(combinations(columns, 2)):
        found, expected = experiment.co_moments[..., at], table(deviations(one) * deviations(other))
        known = np.full(found.shape, True) if co_moments else ~np.isnan(found)
        close(found[known], expected[known])

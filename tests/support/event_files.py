"""Assignments, events and events files."""

import json

import numpy as np
import pandas as pd

from sbi_ray.designs import load_design
from sbi_ray.logs import ReadOptions
from sbi_ray.request import read_log

START = pd.Timestamp("2026-03-02", tz="UTC")
LATER = "2026-06-01"  # when every window has closed
BOUGHT = {"where": "event=purchase", "take": "any", "window": "7d"}
REVENUE = {"where": "event=purchase", "take": "sum", "value": "amount", "window": "7d"}
METRICS = {
    "bought": BOUGHT,
    "visits": {"take": "count", "window": "2d", "cap": 2},
    "spent": REVENUE | {"cap": "90%"},
    "before": REVENUE | {"window": "-3d"},
}
USING_ALL = {"metric": ["visits", "spent"], "covariate": "before"}


def at(days):
    return START + pd.to_timedelta(np.round(np.asarray(days) * 86_400), unit="s")


def shop(units=600, seed=0, experiments=()):
    """Times are on a grid of six hours, so that many events lie on the windows' edges."""
    rng = np.random.default_rng(seed)
    ids = rng.integers(0, units, units * 5 // 4)
    arms = np.where((ids % 2 == 0) ^ (rng.random(len(ids)) < 0.01), "control", "b")
    assignments = pd.DataFrame(
        {"user_id": ids, "assigned_at": at(rng.integers(0, 40, len(ids)) / 4), "arm": arms}
    )
    if experiments:
        assignments["experiment"] = rng.choice(experiments, len(ids))
    count = 4 * units
    events = {
        "user_id": rng.integers(0, units * 11 // 10, count),
        "ts": at(rng.integers(-20, 80, count) / 4),
    }
    events |= {
        "event": rng.choice(["purchase", "view"], count),
        "amount": rng.gamma(2, 20, count).round(2),
    }
    return assignments, pd.DataFrame(events)


def write_events(folder, events=None, metrics=METRICS, name="events.parquet", **shared):
    """An events file whose metrics all have the `shared` keys, and by default this one table."""
    if events is not None:
        (events.to_parquet if name.endswith(".parquet") else events.to_csv)(
            folder / name, index=False
        )
    tables = (
        f"[metrics.{metric}]\n"
        + "".join(
            f"{k} = {json.dumps(v)}\n" for k, v in ((shared or {"events": name}) | keys).items()
        )
        for metric, keys in metrics.items()
    )
    (path := folder / "events.toml").write_text("\n".join(tables))
    return path


def read_all(log, design="uniform", name=None, reward="bought", **options):
    options = {
        "period": "day",
        **options,
        "columns": {"outcome": reward} | options.get("columns", {}),
    }
    return [one for one, _ in read_log(log, load_design(design), name, ReadOptions(**options))]


def read_one(log, design="uniform", **options):
    (experiment,) = read_all(log, design, "x", **options)
    return experiment


def assert_same_totals(found, expected):
    assert (found.arms, found.period_labels) == (expected.arms, expected.period_labels)
    np.testing.assert_array_equal(found.counts, expected.counts)
    metrics = [(one.reward, *one.other_metrics) for one in (found, expected)]
    for ours, theirs in zip(*metrics, strict=True):
        assert (ours.name, ours.binary) == (theirs.name, theirs.binary)
        np.testing.assert_allclose(ours.sums, theirs.sums, 1e-9)
        np.testing.assert_allclose(ours.squared_deviations, theirs.squared_deviations, 1e-8, 1e-8)
        for shapes in zip(ours.histograms or (), theirs.histograms or (), strict=True):
            np.testing.assert_allclose(*shapes, 1e-9)
    if expected.co_moments is not None:
        np.testing.assert_allclose(found.co_moments, expected.co_moments, 1e-8, 1e-8)

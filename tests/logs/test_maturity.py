"""A log is cut where its windows have closed, and is then as if the rest had never been."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from tests.oracles.plain_join import plain_join
from tests.support.event_files import (
    METRICS,
    REVENUE,
    assert_same_totals,
    at,
    read_all,
    read_one,
    shop,
    write_events,
)
from tests.support.log_files import refused

UNITS = plain_join(*shop(), METRICS)  # over ten days
DAY = (UNITS.assigned_at - at([0])[0]).dt.days
FORMS = {
    "times": (UNITS, {}),
    "dates": (
        UNITS.drop(columns="assigned_at").assign(date=UNITS.assigned_at.dt.date),
        {"period": None},
    ),
    "numbers": (UNITS.drop(columns="assigned_at").assign(batch=DAY + 1), {"period": None}),
}


def waiting(experiment):
    return " ".join(note.text for note in experiment.notes if note.code == "units_waiting")


@pytest.mark.parametrize(
    ("form", "window", "days"),
    [
        *((form, {"matures_after": 3}, 7) for form in FORMS),
        *((form, {"matures_after": "0"}, 10) for form in FORMS),
        ("times", {"matures_after": "3d"}, 7),
        ("dates", {"matures_after": timedelta(days=3)}, 7),
        ("dates", {"matures_after": "1h"}, 9),
        ("dates", {"matures_after": "3d", "as_of": date(2026, 3, 10)}, 5),
        ("dates", {"matures_after": 3, "as_of": "2026-03-13"}, 8),
        ("times", {"matures_after": "3d", "as_of": "2026-03-09T23:59:59Z"}, 4),
        ("times", {"matures_after": "3d", "as_of": "2026-03-09T19:00-05:00"}, 5),
        ("times", {"matures_after": "3d", "as_of": "2027-01-01"}, 10),
        ("times", {"as_of": "2026-03-05T12:00"}, 3),
    ],
)
def test_the_mature_batches_are_a_whole_log(form, window, days):
    log, options = FORMS[form]
    options = options | {"reward": "spent", "metric": "visits", "covariate": "before"}
    found = read_one(log, **options, **window)
    assert_same_totals(found, read_one(log[days > DAY], **options))
    assert found.units_beyond == (days <= DAY).sum()
    assert bool(waiting(found)) == (days < 10)


def test_it_says_how_many_units_wait_and_until_when():
    late = f"{(DAY >= 7).sum()} of {len(DAY)} units wait"
    assert waiting(read_one(UNITS, matures_after="3d")) == (
        f"{late} 3d for bought, and are left out. They are all due on 2026-03-15, and the first "
        "on 2026-03-13."
    )
    assert waiting(read_one(FORMS["numbers"][0], period=None, matures_after=3)).endswith(
        "all due in 3 batches, and the first in 1 batch."
    )


def test_an_experiment_that_ended_before_the_log_did_is_mature():
    log = UNITS.assign(
        experiment=np.where((DAY < 5) & (UNITS.user_id % 3 == 0), "ended", "goes on")
    )
    assert [len(one.counts) for one in read_all(log, matures_after="4d")] == [5, 6]


def test_single_units_mature_one_by_one():
    log = UNITS.assign(assigned_at=UNITS.assigned_at + pd.to_timedelta(UNITS.user_id, unit="s"))
    cut = at([6.001])[0]
    options = {"period": None, "reward": "spent"}
    found = read_one(log, matures_after="2d", as_of=cut + pd.Timedelta(days=2), **options)
    assert_same_totals(found, read_one(log[log.assigned_at <= cut], **options))
    with refused("Give --as-of, or cut the times"):
        read_one(log, matures_after="2d", **options)


@pytest.mark.parametrize("period", ["day", None])
def test_each_metric_waits_for_its_own_window(tmp_path, period):
    assignments, events = shop()
    metrics = {name: REVENUE | {"window": name[1:]} for name in ("w4d", "w2d", "w6d", "w30d")}
    options = {"events": write_events(tmp_path, events, metrics), "as_of": "2026-03-11T23:00"}
    found = read_one(assignments, reward="w4d", metric=list(metrics)[1:], period=period, **options)
    logs = (found, *found.other_windows)
    assert [[one.name for one in log.other_metrics] for log in logs] == [
        ["w2d"],
        ["w2d"],
        ["w2d", "w6d"],
        ["w2d", "w6d", "w30d"],
    ]
    units = plain_join(assignments, events, metrics)
    for log, name, days in zip(logs, metrics, (5, 7, 3), strict=False):
        mature = units[units.assigned_at < at([days + (period is None)])[0]]
        metric = next(one for one in (log.reward, *log.other_metrics) if one.name == name)
        assert (log.horizon, metric.sums.sum()) == (len(mature), pytest.approx(mature[name].sum()))
        assert sum(one.size for one in metric.histograms) == len(mature)
    assert not logs[-1].is_mature


def test_numbered_batches_are_timed_by_their_units(tmp_path):
    assignments, events = shop()
    assignments["wave"] = (assignments.assigned_at - at([0])[0]).dt.days // 2
    options = {"events": write_events(tmp_path, events), "period": None, "as_of": "2026-03-15"}
    assert len(read_one(assignments, **options).counts) == 3


def test_pending_units_raise_no_doubt_where_they_wait_anyway():
    def codes(first_pending):
        log = UNITS.assign(bought=UNITS.bought.where((first_pending > DAY) | (UNITS.bought > 0)))
        found = read_one(log, matures_after="3d", pending="drop")
        return {note.code for note in found.notes}, found.units_beyond

    assert codes(7) == ({"units_waiting"}, (DAY >= 7).sum())
    assert "pending_dropped" in codes(6)[0]


def test_clusters_lose_their_immature_rows():
    log = UNITS.assign(account=UNITS.arm + (UNITS.user_id % 60).astype(str))
    found = read_one(log, cluster="account", matures_after="3d")
    assert_same_totals(found, read_one(log[DAY < 7], cluster="account"))


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (FORMS["numbers"][0], {"matures_after": "3d"}, "needs batches that are dates"),
        (FORMS["numbers"][0], {"matures_after": 3, "as_of": "2026-03-09"}, "--as-of needs batches"),
        (UNITS, {"matures_after": 3}, "counts batches, and the log has none"),
    ],
)
def test_a_window_that_the_log_cannot_measure_is_refused(log, options, message):
    with refused(message):
        read_one(log, period=None, **options)


def counts_by(edges):
    return np.bincount(np.searchsorted(at(edges), UNITS.assigned_at, "right")).tolist()


@pytest.mark.parametrize(
    ("options", "edges", "first"),
    [
        ({"period_start": "2026-03-02T09:30"}, np.arange(10) + 9.5 / 24, "2026-03-01 09:30"),
        ({"period_start": "2020-01-01T11:00+02:00"}, np.arange(10) + 9 / 24, "2026-03-01 09:00"),
        ({"period_start": "2026-03-04", "period": "3d"}, [2, 5, 8], "2026-03-02"),
        ({"period_start": "2026-03-05", "period": "week"}, [3], "2026-02-26"),
        # The clocks there go forward on 8 March.
        (
            {"period_start": "2026-03-02T01:30", "timezone": "America/New_York"},
            [*np.arange(7) + 6.5 / 24, *np.arange(7, 10) + 5.5 / 24],
            "2026-03-01 01:30",
        ),
    ],
)
def test_batches_begin_at_the_period_start(options, edges, first):
    found = read_one(UNITS, **options)
    assert found.period_sizes.tolist() == counts_by(edges)
    assert found.period_labels[0].text == first


def test_batches_begin_at_the_updates(tmp_path):
    edges = [1.25, 2, 6.1, 8]
    (file := tmp_path / "updates.csv").write_text(
        "updated_at\n" + "\n".join(map(str, at(edges)[::-1]))
    )
    assert read_one(UNITS, period=None, updates=file).period_sizes.tolist() == counts_by(edges)
    found = read_one(UNITS, period=None, updates=file, matures_after="2d", as_of="2026-03-10T03:00")
    assert found.period_sizes.tolist() == counts_by(edges)[:3]
    file.write_text("2026-03-03\n4 March\n")
    with refused("updates.csv, line 2: '4 March' is no time"):
        read_one(UNITS, period=None, updates=file)


def test_a_long_batch_that_is_under_way_does_not_vouch_for_its_end():
    assert not read_one(UNITS, period="week", matures_after="4d").is_mature
    assert len(read_one(UNITS, period="week", matures_after="3d").counts) == 1

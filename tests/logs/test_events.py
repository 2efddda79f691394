"""Metrics that are worked out from events, against a plain join in pandas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbi_ray.logs.events import join, joined
from sbi_ray.logs.sources import opening
from tests.oracles.plain_join import plain_join
from tests.support.event_files import (
    BOUGHT,
    LATER,
    METRICS,
    REVENUE,
    USING_ALL,
    assert_same_totals,
    at,
    read_all,
    read_one,
    shop,
    write_events,
)
from tests.support.log_files import refused


def codes(experiment):
    return {note.code: note.text for note in experiment.notes}


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(20, 400), st.sampled_from([(), ("x", "y")]))
def test_the_totals_are_those_of_a_plain_join(tmp_path_factory, seed, units, experiments):
    assignments, events = shop(units, seed, experiments)
    file = write_events(tmp_path_factory.mktemp("join"), events)
    found = read_all(assignments, events=file, as_of=LATER, **USING_ALL)
    expected = read_all(plain_join(assignments, events, METRICS), **USING_ALL)
    for pair in zip(found, expected, strict=True):
        assert_same_totals(*pair)


def test_files_chunks_and_the_order_of_rows_change_nothing(tmp_path, monkeypatch):
    assignments, events = shop()
    expected = read_one(plain_join(assignments, events, METRICS), **USING_ALL)
    monkeypatch.setattr(opening, "CHUNK_ROWS", 100)
    monkeypatch.setattr(joined, "_MOST_EVENTS", 30)
    for name, table in (("log", assignments), ("events", events)):
        (tmp_path / name).mkdir()
        shuffled = table.sample(frac=1, random_state=0)
        shuffled[::2].to_csv(tmp_path / name / "a.csv", index=False)
        shuffled[1::2].to_parquet(tmp_path / name / "b.parquet", index=False)
    file = write_events(tmp_path, name="events")
    assert_same_totals(read_one(tmp_path / "log", events=file, as_of=LATER, **USING_ALL), expected)


def test_a_window_holds_its_start_and_not_its_end(tmp_path):
    tick, start = pd.Timedelta(microseconds=1), at([0.5])[0]
    edges = [
        start + pd.Timedelta(days=days) + step * tick for days in (-3, 0, 7) for step in (-1, 0)
    ]
    events = pd.DataFrame(
        {"user_id": 1, "ts": edges, "event": "purchase", "amount": 2 ** np.arange(6)}
    )
    assignments = pd.DataFrame({"user_id": [1, 2], "assigned_at": start, "arm": ["a", "b"]})
    file = write_events(tmp_path, events, {"after": REVENUE, "before": REVENUE | {"window": "-3d"}})
    found = read_one(assignments, events=file, as_of=LATER, reward="after", covariate="before")
    assert found.reward.sums.tolist() == [[8 + 16, 0]]
    assert found.other_metrics[0].sums.tolist() == [[2 + 4, 0]]


def test_units_in_two_arms_are_left_out_with_their_share(tmp_path):
    ids, arms = [*range(1, 51), 1, 2, 3], ["a", "b"] * 25 + ["b", "a", "a"]
    assignments = pd.DataFrame({"user_id": ids, "assigned_at": at(np.arange(53) / 60), "arm": arms})
    events = pd.DataFrame({"user_id": [1, 3], "ts": at([1, 1]), "event": "purchase"})
    found = read_one(
        assignments, events=write_events(tmp_path, events, {"bought": BOUGHT}), as_of=LATER
    )
    assert (found.counts.tolist(), found.reward.sums.tolist()) == ([[24, 24]], [[1, 0]])
    assert "2 of 50 units (4%)" in codes(found)["many_mixed_units"]


def test_where_chooses_the_assignments_from_a_table_of_all_events(tmp_path):
    assignments, events = shop()
    exposures = assignments.rename(columns={"assigned_at": "ts"}).assign(event="exposure")
    file = write_events(tmp_path, pd.concat([events, exposures]), {"bought": BOUGHT}, "all.csv")
    found = read_one(tmp_path / "all.csv", events=file, as_of=LATER, where="event=exposure")
    assert_same_totals(found, read_one(plain_join(assignments, events, {"bought": BOUGHT})))


def test_a_percentile_is_of_the_mature_units_that_have_an_amount(tmp_path):
    assignments, events = shop()
    metrics = {"spent": METRICS["spent"]}
    found = read_one(
        assignments, events=write_events(tmp_path, events), as_of="2026-03-13", reward="spent"
    )
    units = plain_join(assignments, events, {})
    mature = units[units.assigned_at < at([4])[0]]
    assert_same_totals(found, read_one(plain_join(mature, events, metrics), reward="spent"))


@pytest.mark.parametrize("name", ["events.csv", "events.parquet"])
@pytest.mark.parametrize("written", [str, float, lambda id_: f" {id_} ", lambda id_: f"{id_}.00"])
def test_ids_match_whatever_their_type(tmp_path, written, name):
    assignments, events = shop()
    expected = read_one(plain_join(assignments, events, {"bought": BOUGHT}))
    anonymous = events[:50].assign(user_id=None)
    file = write_events(
        tmp_path,
        pd.concat([events.assign(user_id=events.user_id.map(written)), anonymous]),
        name=name,
    )
    assert_same_totals(read_one(assignments, events=file, as_of=LATER), expected)


def test_times_are_compared_as_instants_in_any_form(tmp_path):
    assignments, events = shop()
    expected = read_one(plain_join(assignments, events, {"bought": BOUGHT}))
    for times in (
        events.ts.dt.tz_convert("Asia/Tokyo"),
        (events.ts - at([0])[0]).dt.total_seconds() + at([0])[0].timestamp(),
    ):
        file = write_events(tmp_path, events.assign(ts=times), name="events.csv")
        assert_same_totals(read_one(assignments, events=file, as_of=LATER), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda e: e.assign(ts=e.ts.dt.tz_localize(None)),
            "the times of the table have a zone, and those of its events have none",
        ),
        (lambda e: e.assign(user_id="u" + e.user_id.astype(str)), "no event has the id of any"),
        (lambda e: e.assign(ts=e.ts - pd.Timedelta(days=400)), "no event lies in the window"),
        (lambda e: e.assign(user_id=e.user_id.map("{:03}".format)), "so not all would match"),
        (lambda e: e.assign(user_id=e.user_id + 2.0**60), "may have lost digits"),
        (lambda e: e.assign(user_id=e.user_id.map("{:e}".format)), "may have lost digits"),
        (lambda e: e.assign(ts=e.ts.dt.floor("D")), "its events have only dates"),
        (
            lambda e: e.assign(event=e.event.str.title()),
            "has event=purchase. 'event' holds 'Purchase', 'View'",
        ),
        (lambda e: e.drop(columns="event"), "has no column 'event', which"),
        (lambda e: e.assign(customer_id=1), "could each hold the units' ids. Name it with unit ="),
        (lambda e: e.assign(created_at=e.ts), "holds the events' times. Name it with time ="),
        (lambda e: e.assign(ts=e.ts.where(e.index != 4)), "row 5: 'ts' is missing"),
        (lambda e: e[:0], "has no events"),
    ],
)
def test_events_that_do_not_fit_the_log_are_refused(tmp_path, change, message):
    assignments, events = shop()
    with refused(message):
        read_one(assignments, events=write_events(tmp_path, change(events)))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda a: a.drop(columns="user_id"), {}, "no column of units' ids"),
        (
            lambda a: a.drop(columns="assigned_at").assign(batch=1),
            {"period": None},
            "needs each assignment's time",
        ),
        (
            lambda a: a.assign(user_id=a.user_id.where(a.index != 2)),
            {},
            "row 3: 'user_id' = None is nobody's id",
        ),
        (lambda a: a.assign(bought=1), {}, "has a column 'bought', and so has"),
        (lambda a: a, {"covariate": "spent"}, "cannot be a covariate"),
        (lambda a: a, {"metric": "before"}, "can only be a --covariate"),
        (lambda a: a, {"where": "visits=1"}, "--where cannot choose units by 'visits'"),
        (lambda a: a.assign(clicked=0), {"reward": "clicked"}, "no option uses a metric"),
    ],
)
def test_logs_that_cannot_be_joined_are_refused(tmp_path, change, options, message):
    assignments, events = shop()
    with refused(message):
        read_one(change(assignments), events=write_events(tmp_path, events), **options)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"window": "7"}, "window = '7': write a length such as 7d"),
        ({"window": "0d"}, "no event can fall in it"),
        ({"take": "mean"}, "take = 'mean'"),
        ({"take": "sum"}, "go together"),
        ({"cap": 3}, "needs no cap"),
        ({"take": "count", "cap": "101%"}, "give a percentile"),
        ({"windw": "1d"}, "Did you mean 'window'?"),
        ({"query": "select 1"}, "give either events, or database and query"),
        ({"events": "missing/*.csv"}, "no file matches events"),
    ],
)
def test_a_faulty_events_file_is_refused(tmp_path, keys, message):
    assignments, events = shop(20)
    with refused("events.toml, [metrics.bought]: ") as error:
        read_one(assignments, events=write_events(tmp_path, events, {"bought": BOUGHT | keys}))
    assert message in str(error.value)


def test_a_metric_without_any_event_is_in_doubt(tmp_path):
    assignments, events = shop()
    stray = pd.DataFrame({"user_id": [10**6], "ts": at([3]), "event": "refund"})
    metrics = {"bought": BOUGHT, "refunded": BOUGHT | {"where": "event=refund"}}
    file = write_events(tmp_path, pd.concat([events, stray]), metrics)
    assert "'refunded'" in codes(read_one(assignments, events=file, metric="refunded"))["no_events"]


def test_the_data_is_complete_up_to_each_tables_latest_event_that_is_not_in_the_future(tmp_path):
    assignments, events = shop()
    wrong_clock = events[:1].assign(ts=pd.Timestamp("2099-01-01", tz="UTC"))
    pd.concat([events[events.ts <= at([12])[0]], wrong_clock]).to_parquet(
        tmp_path / "stale.parquet"
    )
    file = write_events(
        tmp_path, events, {"bought": BOUGHT, "stale": BOUGHT | {"events": "stale.parquet"}}
    )
    found = read_one(assignments, events=file, metric="stale")
    assert [len(one.counts) for one in (found, *found.other_windows)] == [10, 5]


def test_names_and_values_never_reach_the_sql(tmp_path):
    assignments, events = shop()
    hostile = "x'); DROP TABLE events; --"
    metric = {"where": f"event={hostile}", "take": "any", "window": "7d", "unit": 'the "id"'}
    renamed = events.replace("purchase", hostile).rename(columns={"user_id": 'the "id"'})
    file = write_events(tmp_path, renamed, {'"a; b"': metric})
    found = read_one(assignments, events=file, as_of=LATER, reward="a; b")
    assert found.reward.sums.sum() == plain_join(assignments, events, {"y": BOUGHT}).y.sum()


def test_duckdb_is_limited_and_downloads_nothing():
    with join.Join.opened({}, 1, "events.toml") as opened:
        names = (
            "autoinstall_known_extensions",
            "autoload_known_extensions",
            "threads",
            "memory_limit",
        )
        values = [
            opened._sql.execute("SELECT current_setting(?)", [name]).fetchone()[0] for name in names
        ]
    assert values == [False, False, 1, "1.3 GiB"]


def test_hexadecimal_ids_match_in_either_case(tmp_path):
    assignments, events = shop()
    expected = read_one(plain_join(assignments, events, {"bought": BOUGHT}))
    file = write_events(tmp_path, events.assign(user_id=events.user_id.map("A{:08X}".format)))
    lower = assignments.assign(user_id=assignments.user_id.map("a{:08x}".format))
    assert_same_totals(read_one(lower, events=file, as_of=LATER), expected)


def test_an_experiment_whose_ids_match_nothing_is_in_doubt_beside_one_whose_ids_do(tmp_path):
    assignments, events = shop(experiments=("x", "y"))
    assignments["user_id"] += 10**6 * (assignments.experiment == "y")
    found = read_all(assignments, events=write_events(tmp_path, events))
    assert ["no_events" in codes(one) for one in found] == [False, True]


def test_events_that_begin_late_are_noticed(tmp_path):
    assignments, events = shop()
    file = write_events(tmp_path, events[events.ts >= at([9])[0]])
    assert "begin on 2026-03-11" in codes(read_one(assignments, events=file))["no_events"]


def test_amounts_that_are_all_empty_are_no_events(tmp_path):
    assignments, events = shop()
    with refused("no event"):
        read_one(
            assignments, events=write_events(tmp_path, events.assign(amount=np.nan)), reward="spent"
        )

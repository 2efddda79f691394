"""Intervals are rebuilt from stored rows alone, so that a run by any engine can be audited."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sbi_ray.fleet.execution.shards import Pack
from sbi_ray.fleet.execution.worker import Worker
from sbi_ray.fleet.jobs import Job
from sbi_ray.fleet.review import audit
from sbi_ray.inference.testing.probes import NO_SUMS
from sbi_ray.inference.testing.tallies import WEIGHTED
from sbi_ray.request import prepare
from sbi_ray.storage import layout, tables
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.store import open_store
from tests.support.commands import sbi_ray
from tests.support.fleets import THOMPSON, write_log


def tamper(out, file, change):
    """Change a table's rows, and its hash in the record to match."""
    (path,) = (run := out / "runs/first").glob(file)
    table = tables.from_parquet(path.read_bytes())
    change(rows := table.to_pylist())
    path.write_bytes(tables.to_parquet(pa.Table.from_pylist(rows, table.schema)))
    record = json.loads((run / "run.json").read_text())
    record["files"][path.relative_to(run).as_posix()] = layout.digest(path.read_bytes())
    (run / "run.json").write_text(json.dumps(record))


def differing(out):
    return audit.audit_run(StoredRun(open_store(str(out))))


def as_stored(analysis):
    """Its experiment, p-values and intervals, as an audit is handed them."""
    stored = Worker().work(Pack([(Job.of(analysis), NO_SUMS)], 0)).tables
    schemas = (tables.EXPERIMENTS, tables.P_VALUES, tables.INTERVALS)
    experiments, p_values, intervals = (
        tables.unpacked_table([blob], schema) for blob, schema in zip(stored, schemas, strict=False)
    )
    (experiment,) = tables.experiments_from(experiments)
    return experiment, p_values, tables.intervals_from(intervals)


def test_the_released_run_is_rebuilt_without_this_engines_analysis(released, monkeypatch):
    monkeypatch.delattr(audit, "Analysis")
    tamper(released, "intervals.parquet", lambda rows: None)
    assert differing(released) == []


@pytest.mark.parametrize(
    ("row", "column"),
    [
        *((row, column) for row in (0, 4, 10) for column in ("lower", "upper", "estimate")),
        (4, "p_value"),
        (4, "sample_estimate"),
        (4, "confidence_level"),
        (12, "upper"),  # of an arm that was never pulled
    ],
)
def test_a_tampered_interval_of_the_released_run_is_found(released, row, column):
    name = StoredRun(open_store(str(released))).intervals()[row].experiment

    def nudge(rows):
        rows[row][column] = (rows[row][column] or 1) * 1.000001

    tamper(released, "intervals.parquet", nudge)
    assert differing(released) == [name]


@pytest.mark.parametrize("column", ["at_or_above", "lower_tail", "p_value"])
def test_a_tampered_p_value_of_the_released_run_is_found(released, column):
    def nudge(rows):
        next(row for row in rows if row["experiment"] == "revenue")[column] += 1

    tamper(released, "p-values/*", nudge)
    assert differing(released) == ["revenue"]


def test_an_end_cannot_be_passed_off_as_unbounded(released):
    tamper(
        released,
        "intervals.parquet",
        lambda rows: rows[10].update(upper=np.inf, status="unbounded"),
    )
    assert differing(released) == ["revenue"]


def test_the_command_fails_for_a_lost_row(released):
    tamper(released, "intervals.parquet", lambda rows: rows.pop(0))
    assert "such as 'headlines'" in sbi_ray("audit", released, status=1).stderr


@pytest.mark.parametrize("outcomes", ["binary", "none", "no costs", "far apart", "amounts"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"simultaneous": True, "arm": "b", "confidence_level": 0.8},
        {"grid": "0.1:0.6:11"},
        {"family": "gaussian"},
    ],
    ids=str,
)
def test_what_this_engine_stores_can_be_rebuilt_by_the_next(outcomes, options):
    random, arms = np.random.default_rng(0), np.tile(["a", "b", "c"], 40)
    values = {
        "binary": random.random(120) < 0.4,
        "none": (random.random(120) < 0.4) * (arms != "b"),
        "no costs": (random.random(120) < 0.4) * (arms != "b") * -1,
        "far apart": random.normal(size=120) + 9 * (arms == "b"),
        "amounts": random.exponential(size=120) * (random.random(120) < 0.3),
    }
    log = pd.DataFrame(
        {"batch": np.arange(120) // 30, "arm": arms, "outcome": 1.0 * values[outcomes]}
    )
    options = options | {"method": "envelope,optimism,wald", "reference": "a", "simulations": 99}
    (analysis,) = prepare(log, {"policy": "uniform"}, "x", **options).analyses
    assert audit.follows_from_rows(*as_stored(analysis))


@pytest.fixture(scope="module")
def reweighted(tmp_path_factory):
    log = write_log(tmp_path_factory.mktemp("reweighted") / "log.csv")
    options = {"arm": "arm 3", "reference": "arm 1", "simulations": 200, "drift": "none"}
    (analysis,) = prepare(log, THOMPSON, None, **options).analyses
    experiment, p_values, intervals = as_stored(analysis)
    assert p_values["effective_simulations"].null_count == 0
    return experiment, p_values, intervals


@pytest.fixture(params=[audit._follows, audit.follows_from_rows], ids=["this engine", "any engine"])
def passes(request, reweighted):
    """Whether the audit passes once `change` has been made to the rows of a method."""
    experiment, p_values, intervals = reweighted

    def passes(change, method="envelope"):
        rows = p_values.to_pylist()
        change([row for row in rows if row["method"] == method])
        return request.param(experiment, pa.Table.from_pylist(rows, p_values.schema), intervals)

    assert passes(lambda rows: None)
    return passes


@pytest.mark.parametrize("method", ["envelope", "envelope lift", "envelope best"])
@pytest.mark.parametrize("column", WEIGHTED[:3])
def test_a_tampered_weighted_count_is_found(passes, column, method):
    assert not passes(lambda rows: rows[0].update({column: rows[0][column] + 1e-3}), method)
    assert not passes(lambda rows: rows[-1].update({column: None}), method)


def test_a_reweighted_row_cannot_be_passed_off_as_a_plain_one(passes):
    assert not passes(lambda rows: rows[0].update(dict.fromkeys(WEIGHTED)))


@pytest.mark.parametrize("factor", [0.9, 1.1, np.nan])
def test_tampered_tail_errors_are_found_by_the_monte_carlo_error(passes, factor):
    """Only those beside an interval's less certain end enter a stored number."""

    def scale(rows):
        for row in rows:
            row["tail_error"] *= factor

    assert not passes(scale)


@pytest.mark.parametrize(
    ("column", "limit", "beyond"),
    [
        ("at_or_below", "usable", 1),
        ("at_or_above", "usable", 1),
        ("at_or_below", None, -1),
        ("at_or_above", None, -1),
        ("usable", "simulations", 1),
        ("simulations", "usable", -1),
    ],
)
def test_impossible_plain_counts_of_a_reweighted_row_are_found(passes, column, limit, beyond):
    """Its tails come from the weighted counts, so nothing contradicts a possible plain one."""
    assert not passes(lambda rows: rows[0].update({column: rows[0].get(limit, 0) + beyond}))

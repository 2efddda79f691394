"""The verdict as a table: after `analyze`, in a stored run, and for runs of earlier releases."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import sbi_ray
from sbi_ray.storage.publishing import publish
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.store import open_store
from tests.support.disturbed import run_here
from tests.support.experiments import one_batch
from tests.support.fleets import write_log, write_manifest
from tests.support.stored_runs import write_run

RELEASED = Path(__file__).parents[1] / "storage/released"
UNIFORM = {"policy": "uniform"}
pytestmark = pytest.mark.filterwarnings("ignore::sbi_ray.ResultWarning")


@pytest.mark.parametrize(
    ("successes", "options", "state", "arm"),
    [
        ((100, 200, 100), {}, "winner", "b"),
        ((200, 100, 100), {}, "winner", "a"),
        ((100, 200, 195), {}, "beats_reference", "b"),
        ((100, 200, 100), {"arm": "b"}, "beats_reference", "b"),
        ((100, 105, 100), {}, "undecided", None),
        ((200, 100, 100), {"arm": "b"}, "undecided", None),
    ],
)
def test_each_state(successes, options, state, arm):
    log = one_batch(**{name: (count, 1000) for name, count in zip("abc", successes, strict=True)})
    result = sbi_ray.analyze(log, UNIFORM, reference="a", simulations=400, **options)
    table = result.verdicts()
    assert list(table) == [
        *("experiment", "state", "arm", "in_doubt", "text", "action"),
        *("earned", "earned_lower", "earned_upper", "expected_lift", "leader"),
    ]
    (row,) = table.itertuples()
    assert (row.state, None if pd.isna(row.arm) else row.arm, row.in_doubt) == (state, arm, False)
    assert f"{row.experiment}: {row.text}" in " ".join(repr(result).split())


def test_a_doubt_leaves_the_state_and_is_marked():
    lopsided = one_batch(a=(100, 1000), b=(400, 2000))
    (row,) = sbi_ray.analyze(lopsided, UNIFORM, reference="a").verdicts().itertuples()
    assert (row.state, row.arm, row.in_doubt) == ("winner", "b", True)
    assert row.text.startswith("In doubt")


@pytest.mark.slow
def test_a_run_stores_the_table_also_for_reused_experiments(ray_address, tmp_path):
    manifest, out = write_manifest(tmp_path, 'log = "*.csv"'), tmp_path / "out"
    write_log(tmp_path / "clear.csv", means=(0.1, 0.9))
    run_here(manifest, out, ray_address)
    write_log(tmp_path / "tied.csv", means=(0.0, 0.0))
    run = run_here(manifest, out, ray_address)
    assert run.record.summary.reused == 1
    loaded = sbi_ray.load(out).verdicts()
    assert loaded[["experiment", "state"]].values.tolist() == [
        ["clear", "winner"],
        ["tied", "undecided"],
    ]
    for folder in (out / "latest", out / "runs" / run.run_id):
        pd.testing.assert_frame_equal(pd.read_parquet(folder / "verdicts.parquet"), loaded)


def test_latest_never_keeps_another_runs_verdicts(tmp_path):
    store = open_store(str(tmp_path))
    write_run(store, "ours")
    shutil.rmtree(tmp_path / "runs")
    shutil.copytree(RELEASED / "0.2.0" / "runs", tmp_path / "runs")
    (older,) = (tmp_path / "runs").iterdir()
    publish(store, StoredRun(store, older.name))
    assert pd.read_parquet(tmp_path / "latest/verdicts.parquet").empty

"""A `Result` is a sequence, and the same whether it was analysed, run or loaded."""

import json
import os
import pickle
import shutil
import signal
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import sbi_ray
from sbi_ray.storage.folder import FolderStore
from sbi_ray.storage.store import open_store
from tests.support.fleets import write_log, write_manifest

RELEASED = Path(__file__).parents[1] / "storage" / "released" / "format-1"
OWN_POLICY = """
import pathlib
pathlib.Path(__file__).with_name("imported").touch()

def even(totals):
    return totals.counts * 0 + 1 / len(totals.arms)
"""


def process_state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    return handlers, dict(os.environ), sys.excepthook, list(sys.path), "ray" in sys.modules


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    (folder / "own.py").write_text(OWN_POLICY)
    (folder / "own.toml").write_text('policy = "own:even"')
    # Not in the order of their names, and the first with the most to simulate.
    logs = [
        sbi_ray.simulate({"policy": "uniform"}, means=[0.3, 0.4], batches=[size] * 3).assign(
            experiment=name
        )
        for name, size in (("z", 900), ("a", 50))
    ]
    pd.concat(logs).to_csv(folder / "log.csv", index=False)
    (folder / "broken.csv").write_text("arm,trials,successes\na,1,2\n")
    write_manifest(
        folder, 'log = "log.csv"\ndesign = "own.toml"\nreference = "arm 1"', 'log = "broken.csv"'
    )
    return folder


@pytest.fixture(scope="module")
def analysed(folder):
    return sbi_ray.analyze(
        folder / "log.csv", folder / "own.toml", reference="arm 1", simulations=200, seed=7
    )


@pytest.fixture(scope="module")
def ran(folder):
    """On a private Ray, from a thread, where signal handlers cannot be set."""
    before, arguments = process_state(), (folder / "manifest.toml", folder / "runs")
    with pytest.warns(sbi_ray.ResultWarning, match="broken.*failed"), ThreadPoolExecutor() as pool:
        result = pool.submit(sbi_ray.run, *arguments, workers=1, run_id="monday").result()
    assert process_state() == before
    return result


def test_a_result_is_a_sequence(analysed):
    rows = list(analysed)
    assert isinstance(analysed, Sequence)
    assert (len(analysed), analysed[-1], analysed[1:5:2]) == (6, rows[5], [rows[1], rows[3]])
    assert list(reversed(analysed)) == rows[::-1]
    assert (analysed.index(rows[2]), analysed.count(rows[2])) == (2, 1)
    assert rows[4] in analysed
    assert (analysed.failures, analysed.run_id) == ({}, None)
    with pytest.raises(IndexError):
        analysed[6]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["analyze", "run", "load"])
def test_every_source_gives_the_same_result_also_when_pickled(source, analysed, ran, folder):
    result = {"analyze": analysed, "run": ran, "load": sbi_ray.load(folder / "runs")}[source]
    result = pickle.loads(pickle.dumps(result))
    assert type(result) is sbi_ray.Result
    assert list(result) == list(analysed)
    pd.testing.assert_frame_equal(result.to_pandas(), analysed.to_pandas(), check_exact=True)
    pd.testing.assert_frame_equal(result.p_values(), analysed.p_values(), check_exact=True)
    assert repr(result).partition("\nFailed: ")[0] == repr(analysed)
    assert "<html" in result.to_html()


def test_a_failed_experiment_is_not_passed_over(ran, folder):
    with pytest.warns(sbi_ray.ResultWarning, match="broken.*failed") as caught:
        loaded = sbi_ray.load(folder / "runs", "monday")
    assert [warning.filename for warning in caught] == [__file__]
    ((name, reason),) = ran.failures.items()
    assert "broken" in name
    assert (loaded.failures, loaded.run_id) == (ran.failures, "monday")
    assert f"Failed: {name}: {reason}" in repr(loaded)
    assert f"Failed: {name}" in loaded._repr_html_()


def test_the_report_is_the_stored_one(ran, folder):
    assert ran.to_html() == (folder / "runs/runs/monday/report.html").read_text(encoding="utf-8")


def test_loading_imports_no_policy(ran, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sbi_ray.designs.policies.custom._imported", pytest.fail)
    Path("own.py").write_text(OWN_POLICY)
    loaded = sbi_ray.load(folder / "runs")
    assert all([repr(loaded), loaded.to_html(), loaded._repr_html_(), len(loaded.p_values())])
    assert not Path("imported").exists()


def test_p_values_are_read_only_when_asked_for_and_from_any_working_folder(tmp_path, monkeypatch):
    keys, read = [], FolderStore.read
    monkeypatch.setattr(
        FolderStore, "read", lambda store, key: keys.append(key) or read(store, key)
    )
    monkeypatch.chdir(RELEASED.parent)
    loaded = sbi_ray.load(RELEASED.name)
    assert repr(loaded)
    assert "p-values" not in "".join(keys)
    monkeypatch.chdir(tmp_path)
    assert set(loaded.p_values()["experiment"]) == {row.experiment for row in loaded}
    assert "p-values" in "".join(keys)


def test_the_first_releases_run_loads(location):
    store = open_store(location)
    for file in filter(Path.is_file, RELEASED.rglob("*")):
        store.write(file.relative_to(RELEASED).as_posix(), file.read_bytes())
    loaded = pickle.loads(pickle.dumps(sbi_ray.load(location, "first")))
    then = json.loads((RELEASED / "shown.json").read_text())
    assert [(row.arm, row.lower) for row in loaded] == [(one["arm"], one["lower"]) for one in then]
    assert len(loaded.p_values())
    assert "headlines" in loaded.to_html()


def test_another_runs_p_values_are_not_taken_for_a_results_own(ran, folder, tmp_path):
    loaded = sbi_ray.load(shutil.copytree(folder / "runs", tmp_path / "runs"))
    record = tmp_path / "runs/runs/monday/run.json"
    later = json.loads(record.read_text()) | {"started_at": "2099-01-01T00:00:00Z"}
    record.write_text(json.dumps(later))
    with pytest.raises(sbi_ray.RunError, match="another run has taken the id"):
        loaded.p_values()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda at: sbi_ray.load(RELEASED, "frist"), "Did you mean 'first'"),
        (lambda at: sbi_ray.load(None), "location is a NoneType. Give a folder"),
        (lambda at: sbi_ray.load(Path("s3://bucket/runs")), "Give it as text"),
        (lambda at: sbi_ray.run({}, at), "manifest is a dict. Give the path"),
        (lambda at: sbi_ray.run(at / "none.toml", at), "none.toml: cannot be read"),
        (lambda at: sbi_ray.run(at / "manifest.toml", at, workers=0), "workers = 0"),
    ],
)
def test_bad_input_is_refused(call, message, tmp_path):
    write_manifest(tmp_path, f'log = "{write_log(tmp_path / "log.csv").name}"')
    with pytest.raises(sbi_ray.InputError, match=message):
        call(tmp_path)

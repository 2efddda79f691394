"""Conclusions are compared with the last night on which each experiment finished."""

import shutil
from pathlib import Path

import pytest

from sbi_ray.fleet.review import history
from sbi_ray.storage.pruning import prune
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.store import open_store
from tests.support.commands import sbi_ray
from tests.support.disturbed import run_here
from tests.support.fleets import write_log, write_manifest
from tests.support.stored_runs import write_run

pytestmark = pytest.mark.slow

CLEAR, TIED = (0.1, 0.9), (0.0, 0.0)


def test_a_failed_night_neither_hides_nor_invents_a_change(ray_address, tmp_path):
    manifest, out = write_manifest(tmp_path, 'log = "*.csv"'), tmp_path / "out"

    def night(**logs):
        for name, means in logs.items():
            path = tmp_path / f"{name}.csv"
            write_log(path, means=means) if means else path.write_text("not a log")
        summary = run_here(manifest, out, ray_address).record.summary
        prune(open_store(str(out)), 1)
        return summary.failed, [(one.experiment, one.before) for one in summary.changes]

    assert night(fades=CLEAR, holds=CLEAR, other=TIED) == (
        0,
        2 * [("fades", None)] + 2 * [("holds", None)],
    )
    highest, winner = StoredRun(open_store(str(out))).record.conclusions["fades"].verdicts.values()
    assert night(fades=None, holds=None) == night() == (2, [])
    assert night(fades=TIED, holds=CLEAR) == (0, [("fades", highest), ("fades", winner)])


def test_runs_without_recorded_conclusions_are_followed_back(tmp_path):
    released = Path(__file__).parents[1] / "storage/released/format-1"
    store = open_store(str(shutil.copytree(released, tmp_path / "out")))
    record = write_run(store, "second", names=("revenue",))
    summary = record.summary.model_copy(update={"previous_run_id": "first"})
    store.write("runs/second/run.json", record.model_copy(update={"summary": summary}).encode())
    standing = history.standing(store, StoredRun(store, "second"))
    assert {name: one.verdicts for name, one in standing.items()} == {
        "headlines": {"question vs control": "undecided", "number vs control": "undecided"},
        "revenue": {},
    }


def test_last_night_is_neither_a_later_run_nor_a_lost_one(tmp_path):
    store = open_store(str(tmp_path))
    _, second, third = (write_run(store, run_id) for run_id in ("first", "second", "third"))
    assert history.last_night(store, third.finished_at).run_id == "third"
    assert history.last_night(store, second.finished_at).run_id == "second"
    store.delete("runs/third/run.json")
    assert history.last_night(store, third.finished_at).run_id == "second"


def test_an_unwritable_report_does_not_block_publishing(ray_address, tmp_path):
    write_log(tmp_path / "a.csv")
    manifest, out = write_manifest(tmp_path, 'log = "a.csv"'), tmp_path / "out"
    (report := tmp_path / "report.html").symlink_to(tmp_path / "absent/report.html")
    place = ("--out", out, "--address", ray_address, "--workers", 1)
    said = sbi_ray("run", manifest, *place, "--report", report, status=1)
    assert f"is published, but its report is not written. --report {report}" in said.stderr
    run = StoredRun(open_store(str(out)))
    assert run.intervals()[0].arm in said.stdout
    assert (out / "runs" / run.run_id / "report.html").exists()

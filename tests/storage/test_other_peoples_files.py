"""Only what is provably ours is deleted or replaced, whatever else shares the output."""

import io
import os
import shutil
from datetime import timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sbi_ray.errors import InputError
from sbi_ray.inference.testing.probes import SUMS
from sbi_ray.report.runs import run_page
from sbi_ray.storage import layout
from sbi_ray.storage.checkpoints import Checkpoints, Saved
from sbi_ray.storage.pruning import prune
from sbi_ray.storage.publishing import publish
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.store import open_store
from sbi_ray.storage.writer import RunWriter
from tests.support.stored_runs import CONTENTS, write_run, write_tables


def parquet(table):
    pq.write_table(table, file := io.BytesIO())
    return file.getvalue()


THEIR_TABLE = parquet(pa.table({"loss": [0.5]}))


def files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def age(folder):
    for path in folder.rglob("*"):
        os.utime(path, (0, 0))


def test_a_run_and_pruning_leave_every_foreign_file(store, monkeypatch):
    monkeypatch.setattr("sbi_ray.storage.pruning._ABANDONED_AFTER", timedelta(days=-1))
    monkeypatch.setattr("sbi_ray.storage.checkpoints.KEPT_FOR", timedelta(days=-1))
    write_run(store, "old")
    theirs = {
        "checkpoints/model/epoch3.pt": b"weights",
        "checkpoints/empty": b"",
        layout.checkpoint_key(THEIR_TABLE): THEIR_TABLE,
        "latest/notes.txt": b"notes",
        "runs/tensorboard-1/events.out": b"events",
        "runs/sacred/run.json": b'{"status": "COMPLETED"}',
        "runs/sacred/summary.json": b"{}",
        "runs/lookalike/experiments.parquet": THEIR_TABLE,
        "runs/lookalike/report.html": b"<html>",
        "runs/export/intervals.parquet": store.read("runs/old/intervals.parquet"),
        "runs/old/notes.txt": b"notes",
        "runs/old/report.html": b"<title>Run old, as I see it</title>",
        "runs/old/backup.parquet": store.read("runs/old/intervals.parquet"),
        "runs/new/p-values/notes.txt": b"notes",
        f"runs/new/{layout.part_name(layout.digest(THEIR_TABLE))}": THEIR_TABLE,
    } | {key.replace("/old/", "/kept/"): store.read(key) for key in store.list("runs/old")}
    for key, content in theirs.items():
        store.write(key, content)
    checkpoints = Checkpoints(store)
    assert checkpoints.load({"print"}) == {}
    checkpoints.add([Saved.of("print", np.ones(1, SUMS), True)])
    checkpoints.save()
    record = write_run(store, "new")
    Checkpoints(store).clear({"print"})

    assert prune(store, 1) == ["old"]
    assert prune(store, 1) == []
    assert {key: store.read(key) for key in theirs} == theirs
    left = {*store.list("runs"), *store.list("checkpoints")} - theirs.keys()
    assert left == {f"runs/new/{name}" for name in [*record.files, "run.json", "summary.json"]}


@pytest.mark.parametrize("finished", [True, False])
def test_a_run_of_the_first_release_is_pruned_whole(released, finished):
    store = open_store(str(released))
    store.write("runs/first/report.html", run_page(StoredRun(store)))
    writer = write_tables(store, "new")
    writer.started_at = StoredRun(store).record.finished_at  # whatever this machine's clock says
    publish(store, writer.commit(**CONTENTS))
    if not finished:
        store.delete("runs/first/run.json")
    age(released)
    assert prune(store, 1) == ["first"]
    assert [path.name for path in (released / "runs").iterdir()] == ["new"]


def test_pruning_spares_an_edited_table_links_and_empty_folders(tmp_path):
    store = open_store(str(out := tmp_path / "out"))
    for run_id in ("moved", "old", "new"):
        write_run(store, run_id)
    shutil.move(out / "runs/moved", tmp_path / "archive")
    (out / "runs/moved").symlink_to(tmp_path / "archive")
    shutil.move(out / "runs/old/summary.json", tmp_path / "summary.json")
    (out / "runs/old/summary.json").symlink_to(tmp_path / "summary.json")
    edited = parquet(pq.read_table(out / "runs/old/intervals.parquet")[:1])
    (out / "runs/old/intervals.parquet").write_bytes(edited)
    for empty in ("runs/empty", "runs/old/plots"):
        (out / empty).mkdir()
    archive = files(tmp_path / "archive")
    age(out)

    assert (prune(store, 1), prune(store, 1)) == (["old"], [])
    store.delete("runs/empty/absent")
    assert files(tmp_path / "archive") == archive
    assert names(out / "runs") == ["empty", "moved", "new", "old"]
    assert names(out / "runs/old") == ["intervals.parquet", "plots", "summary.json"]


@pytest.mark.parametrize(
    ("key", "content"),
    [
        ("latest.json", b'{"version": "2.1"}'),
        ("latest.json", b'{"format_version": 1, "run_id": "a", "model": "b"}'),
        ("latest.json", b""),
        ("latest/intervals.parquet", THEIR_TABLE),
        ("latest/verdicts.parquet", THEIR_TABLE),
        ("runs/x/verdicts.parquet", THEIR_TABLE),
        ("runs/x/run.json", b'{"status": "COMPLETED"}'),
        ("runs/x/summary.json", b"{}"),
        ("runs/x/report.html", b"<html>"),
        ("runs/x/experiments.parquet", THEIR_TABLE),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_foreign_file_under_a_name_of_ours_is_refused_before_any_work(store, key, content):
    store.write(key, content)
    with pytest.raises(InputError, match=f"{key}: was not written by sbi-ray.*Move it away"):
        RunWriter(store, "x")
    assert store.read(key) == content
    store.delete(key)
    assert write_run(store, "x") == StoredRun(store).record


def test_a_foreign_pointer_that_appears_during_the_run_is_kept(store):
    run = write_tables(store, "x").commit(**CONTENTS)
    store.write("latest.json", b"theirs")
    with pytest.raises(InputError, match="was not written by sbi-ray"):
        publish(store, run)
    assert store.read("latest.json") == b"theirs"


@pytest.mark.parametrize(
    ("link", "target"),
    [
        ("latest", "runs/first"),
        ("latest.json", "latest.json"),
        ("runs/x", "runs/first"),
        ("runs/x/p-values", "runs/first/p-values"),
        ("runs/x/report.html", "absent"),
    ],
)
def test_nothing_is_written_through_or_over_a_link(released, tmp_path, link, target):
    (path := tmp_path / "out" / link).parent.mkdir(parents=True)
    path.symlink_to(released / target)
    before = files(released)
    with pytest.raises(InputError, match=f"out/{link}: was not written by sbi-ray"):
        write_run(open_store(str(tmp_path / "out")), "x")
    assert path.is_symlink()
    assert files(released) == before


@pytest.mark.parametrize("name", ["latest", "runs", "checkpoints", "latest.json/inside"])
def test_a_file_in_place_of_a_folder_and_the_reverse_are_refused_at_once(tmp_path, name):
    (store := open_store(str(tmp_path))).write(name, b"theirs")
    with pytest.raises(InputError, match="choose another --out"):
        RunWriter(store)


def test_the_runs_may_be_on_another_disk(tmp_path):
    for folder in ("out", "disk"):
        (tmp_path / folder).mkdir()
    (tmp_path / "out/runs").symlink_to(tmp_path / "disk")
    for run_id in "ab":
        write_run(store := open_store(str(tmp_path / "out")), run_id)
    assert (prune(store, 1), names(tmp_path / "disk")) == (["a"], ["b"])

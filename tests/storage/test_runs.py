"""A stored run reads back as written, and is either whole or not there."""

import itertools
import json
import os
import weakref
from dataclasses import asdict, fields

import numpy as np
import pyarrow as pa
import pytest

from sbi_ray.core.interval import Interval
from sbi_ray.errors import InputError, RunError
from sbi_ray.inference.testing.probes import SUMS
from sbi_ray.storage import tables
from sbi_ray.storage.checkpoints import Checkpoints, Saved
from sbi_ray.storage.pruning import prune
from sbi_ray.storage.publishing import publish
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.store import open_store
from sbi_ray.storage.writer import RunWriter
from tests.support.stored_runs import (
    CONTENTS,
    Interrupted,
    experiment,
    interval,
    write_run,
    write_tables,
)


def test_every_field_of_a_result_row_has_a_column():
    assert tables.INTERVALS.names == [field.name for field in fields(Interval)]


def test_a_run_reads_back_in_order_and_names_stay_out_of_keys(store):
    names = ("../escape", "<script>escape", "escape/é")
    record = write_run(store, None, names)
    run = StoredRun(store)
    assert run.record == record
    assert run.intervals() == [interval(name) for name in names]
    for name, stored in zip(names, run.experiments(), strict=True):
        np.testing.assert_equal(asdict(stored.experiment), asdict(experiment(name)))
        assert stored[1:] == ({"policy": "ucb"}, {"seed": 4, "drift": "none"}, "print")
    nulls = {name: table["null"].to_pylist() for name, table in run.p_values()}
    assert nulls == {name: [0.25, 1.0] for name in names}
    assert len(keys := store.list("runs")) == 8
    assert not any("escape" in key for key in keys)


def test_a_writer_lets_go_of_a_reply_once_its_p_values_are_written(tmp_path):
    finished = (
        tables.experiments_table([(experiment("a"), {}, {}, "print")]),
        tables.P_VALUES.empty_table(),
        tables.intervals_table([interval("a")]),
    )
    sink, ends = pa.BufferOutputStream(), [0]
    for table in finished:
        with pa.ipc.new_stream(sink, table.schema) as stream:
            stream.write_table(table)
        ends.append(sink.tell())
    reply = np.frombuffer(sink.getvalue(), np.uint8).copy()
    views = [pa.ipc.open_stream(pa.py_buffer(reply[at:])).read_all() for at in ends[:-1]]
    writer, held = RunWriter(open_store(str(tmp_path)), part_bytes=0), weakref.ref(reply)
    writer.add(tables.Tables(*views))
    del reply, views
    assert held() is None
    assert writer.write_tables(["a"]) == (finished[0], finished[2])


def test_a_writer_dying_at_any_point_leaves_only_whole_runs(store):
    write_run(store, "before")
    for writes in itertools.count():
        run_id = f"after-{writes}"
        try:
            write_run(Interrupted(store, writes), run_id, lower=0.1)
            break
        except KeyboardInterrupt:
            lower = 0.1 if StoredRun(store).run_id == run_id else 0.25
            assert StoredRun(store).intervals() == [interval("a", lower), interval("b", lower)]
        if store.read(f"runs/{run_id}/run.json"):
            assert len(list(StoredRun(store, run_id).p_values())) == 2
            assert len(StoredRun(store, run_id).intervals()) == 2
        else:
            with pytest.raises(InputError, match="has no finished run"):
                StoredRun(store, run_id)
    assert writes == 10
    assert StoredRun(store).run_id == run_id


def test_an_interrupted_run_id_can_be_used_again_without_stray_parts(store):
    with pytest.raises(KeyboardInterrupt):
        write_run(Interrupted(store, 2), "night", lower=0.1)
    record = write_run(store, "night")
    assert set(store.list("runs")) == {
        f"runs/night/{key}" for key in [*record.files, "run.json", "summary.json"]
    }


def test_a_finished_run_is_never_overwritten_even_by_a_writer_that_started_first(store):
    slower = RunWriter(store, "night")
    write_run(store, "night")
    with pytest.raises(InputError, match="never overwritten"):
        slower.write_tables([])
    with pytest.raises(InputError, match="never overwritten"):
        RunWriter(store, "night").already_finished("other")
    assert RunWriter(store, "night").already_finished("same").run_id == "night"
    assert StoredRun(store).intervals() == [interval("a"), interval("b")]


@pytest.mark.parametrize("key", ["latest.json", "runs/night/run.json"])
def test_a_newer_format_is_refused(tmp_path, key):
    write_run(store := open_store(str(tmp_path)), "night")
    store.write(key, json.dumps({"format_version": 2}).encode())
    with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
        StoredRun(store)


@pytest.mark.parametrize("key", ["latest.json", "runs/x/run.json", "runs/x/intervals.parquet"])
def test_a_truncated_file_is_named(tmp_path, key):
    write_run(store := open_store(str(tmp_path)), "x")
    store.write(key, store.read(key)[:-9])
    with pytest.raises(RunError, match=f"{key}: (is damaged|has changed)"):
        StoredRun(store).intervals()


@pytest.mark.parametrize("run_id", ["", "..", "a/b", "a b", "a\n", "x" * 101])
def test_a_run_id_must_be_a_plain_name(tmp_path, run_id):
    with pytest.raises(InputError, match="cannot be a run id"):
        RunWriter(open_store(str(tmp_path)), run_id)


def test_a_run_that_started_earlier_does_not_take_latest_back(store):
    slower = RunWriter(store, "slower")
    write_run(store, "newer")
    slower.write_tables([])
    publish(store, slower.commit(**CONTENTS))
    assert StoredRun(store).run_id == "newer"
    assert store.read("latest/intervals.parquet") == store.read("runs/newer/intervals.parquet")


def test_pruning_keeps_the_newest_whole_and_spares_a_run_under_way(store):
    for run_id in "abcd":
        write_run(store, run_id)
    write_tables(store, "under-way")
    assert prune(store, 2, dry_run=True) == prune(store, 2) == ["a", "b"]
    assert {key.split("/")[1] for key in store.list("runs")} == {"c", "d", "under-way"}
    assert len(list(StoredRun(store, "c").p_values())) == 2


def test_pruning_removes_a_run_abandoned_days_ago(tmp_path):
    write_run(store := open_store(str(tmp_path)), "whole")
    write_tables(store, "abandoned")
    for path in (tmp_path / "runs/abandoned").rglob("*"):
        os.utime(path, (0, 0))
    assert prune(store, 1) == ["abandoned"]
    assert [path.name for path in (tmp_path / "runs").iterdir()] == ["whole"]


def test_checkpoints_read_back_and_a_truncated_one_is_passed_over(store):
    sums, writer = np.ones(3, SUMS), Checkpoints(store)
    for fingerprint in ("cut", "kept", "another's"):
        writer.add([Saved.of(fingerprint, sums, True), Saved.of(fingerprint, sums[:0], False)])
        writer.save()
        if fingerprint == "cut":
            (key,) = store.list("checkpoints")
            store.write(key, store.read(key)[:-9])
    reader = Checkpoints(store)
    loaded = reader.load({"cut", "kept"}).items()
    np.testing.assert_equal(
        {key: [(one.fingerprint, one.sums, one.whole) for one in held] for key, held in loaded},
        {"kept": [("kept", sums, True), ("kept", sums[:0], False)]},
    )
    reader.clear({"cut", "kept"})
    assert len(left := store.list("checkpoints")) == 2
    assert key in left  # nothing proves it ours
    assert list(Checkpoints(store).load({"kept", "another's"})) == ["another's"]

"""Manifests: what they select, and how their mistakes are reported."""

import hashlib

import pandas as pd
import pytest

from sbi_ray.errors import InputError
from sbi_ray.fleet.planning.manifest import read_manifest
from sbi_ray.fleet.planning.workload import Workload, list_logs
from sbi_ray.storage.store import open_store
from tests.support.commands import sbi_ray
from tests.support.fleets import experiment, log_frame, read_here, write_log, write_manifest


def make_plan(entries):
    """With the tasks carried out here."""
    workload = Workload()
    listed = list_logs(entries, workload)
    return read_here(listed, workload)


def test_globs_and_overrides_select_logs_relative_to_the_manifest(tmp_path):
    folder = tmp_path / "odd [name]"
    logs = [write_log(folder / name) for name in ("logs/a.csv", "logs/b.parquet", "c[1].csv")]
    manifest = write_manifest(folder, 'log = "logs/*"', 'log = "c[1].csv"\nname = "c"\nseed = 8')
    workload = make_plan(read_manifest(manifest))
    seeds = [(job.name, job.open().settings.seed) for job in workload.jobs]
    assert seeds == [("a", 7), ("b", 7), ("c", 8)]
    inputs = {one.location: one.sha256 for source in workload.sources for one in source.inputs}
    assert inputs == {
        str(log.relative_to(folder)): hashlib.sha256(log.read_bytes()).hexdigest() for log in logs
    }


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([], "lists no experiments"),
        (["seed = 1"], "entry 1: the setting 'log' is missing"),
        (['log = "a.csv"', 'log = "a.csv"\nsed = 1'], "entry 2: unknown .* Did you mean 'seed'"),
        (['log = "a.csv"\nconfidence_level = 95'], "entry 1: confidence_level = 95"),
        (['log = "a.csv"\ndesign = 3'], "design must be a table"),
        (['log = "a.csv"', 'log = "*.csv"'], "'a' is in both .*entry 1.* and .*entry 2"),
    ],
)
def test_a_mistake_in_the_manifest_is_placed(tmp_path, entries, message):
    write_log(tmp_path / "a.csv")
    with pytest.raises(InputError, match=message):
        make_plan(read_manifest(write_manifest(tmp_path, *entries)))


def test_a_run_with_nothing_to_analyse_says_why_and_writes_nothing(tmp_path):
    manifest = write_manifest(tmp_path, 'log = "absent/*.csv"')
    refusal = sbi_ray("run", manifest, "--out", tmp_path / "out", status=2)
    assert "no file matches" in " ".join(refusal.stderr.split())
    assert not (tmp_path / "out").exists()


FRAMES = {name: log_frame(experiment(name)) for name in ("a/b", "c")}


def plan_of(location, tmp_path, files, entry):
    store = open_store(location)
    for key, content in files.items():
        store.write(key, content if isinstance(content, bytes) else content.to_parquet())
    return make_plan(read_manifest(write_manifest(tmp_path, entry.format(location))))


def partitions():
    return {
        f"logs/experiment={name.replace('/', '%2F')}/batch={batch}/part-0.parquet": rows[
            ["arm", "trials", "successes"]
        ]
        for name, frame in FRAMES.items()
        for batch, rows in frame.groupby("batch")
    }


def by_batch():
    everything = pd.concat(FRAMES.values())
    return {f"logs/{batch}.parquet": rows for batch, rows in everything.groupby("batch")}


@pytest.mark.slow
@pytest.mark.parametrize("layout", [partitions, by_batch])
@pytest.mark.parametrize("pattern", ["logs", "logs/**/*.parquet"])
def test_many_files_and_partitions_read_as_one_file_would(location, tmp_path, layout, pattern):
    others = {
        "logs/_SUCCESS": b"",
        "logs/_temporary/0.parquet": FRAMES["c"],
        "logs-old/x.parquet": b"",
        "one.parquet": pd.concat(FRAMES.values()),
    }
    found = plan_of(location, tmp_path, layout() | others, f'log = "{{}}/{pattern}"')
    expected = plan_of(location, tmp_path, {}, 'log = "{}/one.parquet"')
    assert not found.failures
    assert [job[:2] for job in found.jobs] == [job[:2] for job in expected.jobs]
    assert [job.name for job in found.jobs] == ["a/b", "c"]


@pytest.mark.parametrize(
    ("files", "corrupt", "finished"),
    [
        (partitions(), "logs/experiment=c/batch=2/part-0.parquet", ["a/b"]),
        (
            {k.replace("experiment", "test_id"): v for k, v in partitions().items()},
            "logs/test_id=c/batch=2/part-0.parquet",
            ["a/b"],
        ),
        (by_batch(), "logs/2.parquet", []),
        ({"logs/1.parquet": by_batch()["logs/1.parquet"]}, "logs/2.parquet", []),
        (
            {"logs/1.parquet": FRAMES["a/b"], "logs/2.parquet": FRAMES["c"]},
            "logs/3.parquet",
            ["a/b", "c"],
        ),
    ],
)
def test_no_experiment_is_analysed_from_part_of_its_log(tmp_path, files, corrupt, finished):
    workload = plan_of(str(tmp_path), tmp_path, files | {corrupt: b"PAR1"}, 'log = "logs"')
    assert [job.name for job in workload.jobs] == finished
    assert all(bool(job.open().experiment.notes) == ("=" not in corrupt) for job in workload.jobs)
    assert {failure.experiment for failure in workload.failures} == {corrupt, *FRAMES} - set(
        finished
    )


def test_partitions_without_an_experiment_need_a_name(tmp_path):
    files = {
        key.replace("experiment=c/", "").replace("part-0", "rows"): rows
        for key, rows in partitions().items()
        if "=c/" in key
    }
    assert (
        "give a `name`"
        in plan_of(str(tmp_path), tmp_path, files, 'log = "logs"').failures[0].reason
    )
    (job,) = plan_of(str(tmp_path), tmp_path, {}, 'log = "logs"\nname = "c"').jobs
    assert job.open().experiment.horizon == 400

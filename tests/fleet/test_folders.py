"""Folders, globs and lakes, which `analyze` and `run` must read alike."""

import gzip
import re
import shutil
from pathlib import Path

import pytest

from sbi_ray.errors import InputError
from sbi_ray.fleet.planning.manifest import read_manifest
from sbi_ray.fleet.planning.workload import Workload, list_logs
from sbi_ray.logs.sources.finding import LakeGuard, find_logs
from sbi_ray.request import prepare
from sbi_ray.storage.store import open_store
from tests.support.aws_stand_in import BUCKET, aws_stand_in
from tests.support.fleets import THOMPSON, read_here, write_manifest

HEADER = "arm,outcome\n"
ROWS = HEADER + "a,1\nb,0\na,0\n"


def labelled(*experiments):
    return "experiment,batch,arm,outcome\n" + "".join(f"{one},1,a,1\n" for one in experiments)


def write(location, files):
    store = open_store(str(location))
    for key, content in files.items():
        store.write(key, content.encode() if isinstance(content, str) else content)


def planned(folder, *entries, meanwhile=lambda: None):
    workload = Workload()
    listed = list_logs(read_manifest(write_manifest(folder, *entries)), workload)
    meanwhile()
    return read_here(listed, workload)


def units_by_batch(folder, log, name=None):
    """Each experiment's batch sizes, once both commands are seen to agree."""
    workload = planned(folder, f"log = '{log}'" + (f"\nname = '{name}'" if name else ""))
    assert not workload.failures
    by_run, by_analyze = (
        {one.experiment.name: one.experiment.counts.sum(axis=1).tolist() for one in analyses}
        for analyses in (
            [job.open() for job in workload.jobs],
            prepare(log, THOMPSON, name).analyses,
        )
    )
    assert by_run == by_analyze
    return by_run


def outcome(workload):
    return [job.name for job in workload.jobs], {
        failure.experiment for failure in workload.failures
    }


SPARK = {
    "sales.csv/part-00000-ab-c000.csv": HEADER,
    "sales.csv/part-00001-ab-c000.csv": ROWS,
    "sales.csv/part-00002-ab-c000.csv": "",
    "sales.csv/part-00003-ab-c000.csv.gz": gzip.compress(ROWS.encode()),
    "sales.csv/_SUCCESS": "",
    "sales.csv_$folder$": "",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "log", "name", "expected"),
    [
        ({"x/a.csv": ROWS, "x/b.csv": ROWS}, "x", None, {"a": [1] * 3, "b": [1] * 3}),
        ({"x/a.csv": ROWS, "x/b.csv": ROWS, "x/c.csv": HEADER}, "x/*.csv", "n", {"n": [1] * 6}),
        ({"dt=2026-12-01/u.csv": ROWS}, "dt=2026-12-01/u.csv", None, {"u": [3]}),
        ({"dt=1/u.csv": "day,arm,outcome\n1,a,1\n2,a,0\n"}, "dt=1/u.csv", None, {"u": [1, 1]}),
        (SPARK, "", None, {"sales": [1] * 6}),
        (SPARK, "sales.csv/part-*", None, {"sales": [1] * 6}),
        (
            {"s/part-0": ROWS, "s/part-1": ROWS, "t/000000_0": ROWS, "t/part-time.csv": ROWS},
            "*/*",
            None,
            {"s": [1] * 6, "t": [1] * 3, "part-time": [1] * 3},
        ),
        (
            {"s/dt=1/part-0": ROWS, "s/dt=1/part-1": ROWS, "s/dt=2/part-0": ROWS}
            | {"s/dt=1_$folder$": ""},
            "s",
            None,
            {"s": [6, 3]},
        ),
        (
            {"s/year=2025/month=12/day=1/part-0": ROWS, "s/year=2026/month=1/day=1/part-0": ROWS}
            | {"s/year=2025/month=12/day=31/part-0": HEADER + "a,1\n"},
            "s",
            None,
            {"s": [3, 1, 3]},
        ),
        (
            {"s/part-0": labelled(), "s/part-1": labelled("e", "f"), "s/part-2": labelled("e")}
            | {"s/part-3": ""},
            "s",
            None,
            {"e": [2], "f": [1]},
        ),
    ],
)
def test_both_commands_read_alike(location, tmp_path, files, log, name, expected):
    write(location, files)
    assert units_by_batch(tmp_path, f"{location}/{log}", name) == expected


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"x/site=1/part-0": ROWS, "x/site=2/part-0": ROWS}, "nothing names its experiment"),
        ({"x/1/a.csv": ROWS, "x/2/a.csv": ROWS}, "'a' is in both"),
    ],
)
def test_a_name_settles_which_files_are_one_experiment(tmp_path, files, message):
    write(tmp_path, files)
    with pytest.raises(InputError, match=f"{message}.* --name"):
        prepare(tmp_path / "x", THOMPSON, None)
    assert units_by_batch(tmp_path, str(tmp_path / "x"), "n") == {"n": [1] * 6}


@pytest.mark.parametrize(
    ("files", "finished", "failed"),
    [
        ({"e.csv.gz": gzip.compress(labelled("e").encode()), "f.csv": "?"}, ["e"], {"x/f.csv"}),
        ({"e.csv": labelled("e"), "e.csv.gz": "?"}, [], {"e", "x/e.csv.gz"}),
        ({"part-0": ROWS, "part-1": "?"}, [], {"x", "x/part-1"}),
        (
            {"part-0": labelled("e"), "part-1": labelled("f"), "part-2": "?"},
            [],
            {"e", "f", "x/part-2"},
        ),
        ({"1.csv": labelled("e"), "2.csv": ""}, [], {"e", "x/2.csv"}),
        ({"a.csv": ROWS, "b.csv": HEADER}, ["a"], {"x/b.csv"}),
        ({"experiment=a/part-0": ROWS, "experiment=b/part-0": HEADER}, ["a"], {"b"}),
    ],
)
def test_what_an_unusable_file_fails(tmp_path, files, finished, failed):
    write(tmp_path / "x", files)
    assert outcome(planned(tmp_path, 'log = "x"')) == (finished, failed)
    (unusable,) = (key for key, content in files.items() if content in ("?", "", HEADER))
    with pytest.raises(InputError, match=re.escape(unusable)):
        prepare(tmp_path / "x", THOMPSON, None)


def test_a_log_that_vanishes_fails_only_its_experiment(location, tmp_path):
    write(location, {"x/a.csv": ROWS, "x/b/part-0": ROWS, "x/b/part-1": ROWS})
    workload = planned(
        tmp_path,
        f"log = '{location}/x'",
        meanwhile=lambda: open_store(location).delete("x/b/part-1"),
    )
    assert outcome(workload) == (["a"], {"b", f"{location}/x/b/part-1"})
    assert "is not there to read" in workload.failures[0].reason


def test_an_archived_log_and_a_bucket_that_lists_only_the_logs(tmp_path, monkeypatch):
    with aws_stand_in() as aws, monkeypatch.context() as patch:
        patch.delenv("AWS_ENDPOINT_URL")
        aws.objects |= {"x/a": ROWS.encode(), "x/b": ROWS.encode()}
        aws.refusals["x/b"] = (403, "InvalidObjectState", "Not valid for this storage class")
        log = f"s3://{BUCKET}/x"
        assert outcome(planned(tmp_path, f"log = '{log}'")) == (["a"], {f"{log}/b"})
        places = find_logs(log, tmp_path, guard := LakeGuard())
        aws.refusals[""] = (403, "AccessDenied", "Not that prefix")
        guard.check(places)


def test_a_condition_on_folders_is_judged_over_all_the_files(tmp_path):
    write(tmp_path, {f"x/experiment={name}/part-0": ROWS for name in "abc"})
    for where in (["experiment=a", "experiment=b"], ["experiment!=c"]):
        analyses = prepare(tmp_path / "x", THOMPSON, None, where=where).analyses
        assert {one.experiment.name: one.experiment.notes for one in analyses} == {"a": (), "b": ()}


def test_a_broken_link_leaves_no_silent_gap(tmp_path):
    write(tmp_path, {"x/part-0": ROWS})
    (tmp_path / "x/part-1").symlink_to("gone")
    assert outcome(planned(tmp_path, 'log = "x"')) == ([], {"x", "x/part-1"})


@pytest.mark.parametrize("log", ["", "t", "t/**/part-*", "t/data/dt=1", "t/data/dt=1/part-0"])
@pytest.mark.parametrize(
    ("record", "kind"),
    [
        ("_delta_log/00000000000000000000.json", "Delta Lake"),
        ("metadata/00001-9c1e-4b7a.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
    ],
)
def test_table_formats_are_refused_by_name(location, tmp_path, record, kind, log):
    write(location, {f"t/{record}": "{}", "t/data/dt=1/part-0": ROWS, "u/part-0": ROWS})
    workload = planned(tmp_path, f"log = '{location}/{log}'", f"log = '{location}/u'")
    assert outcome(workload) == (["u"], {f"{location}/{log}"})
    assert f"{kind} table" in workload.failures[0].reason
    with pytest.raises(InputError, match=f"{kind} table"):
        prepare(f"{location}/{log}", THOMPSON, None)


def test_a_metadata_folder_alone_is_no_table(tmp_path, monkeypatch):
    write(tmp_path, {"metadata/notes.json": "{}", "x/part-0": ROWS})
    shutil.copy(tmp_path / "x/part-0", tmp_path / "x/part-1")
    monkeypatch.chdir(tmp_path / "x")
    assert units_by_batch(Path(), "part-*") == {"x": [1] * 6}


def test_units_in_parts_have_no_order_of_their_own(tmp_path):
    def notes(content, names, **options):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        write(folder, dict.fromkeys(names, content))
        (analysis,) = prepare(folder, THOMPSON, "e", **options).analyses
        return analysis.experiment.notes

    parts = ("part-00000.csv", "part-00001.csv")
    assert "give --column time= to say so" in notes(ROWS, parts)[0].text
    assert not notes(ROWS, parts, columns={"time": ""})
    assert not notes("batch,arm,outcome\n1,a,1\n", parts)
    assert not notes(ROWS, ("1.csv", "2.csv"))

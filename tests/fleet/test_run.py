"""`run`, `show` and `audit` on a real Ray cluster, against `analyze`."""

import json
import shutil

import pandas as pd
import pytest

from sbi_ray.fleet.execution import cluster
from sbi_ray.fleet.review.audit import audit_run
from sbi_ray.inference.analysis import Analysis
from sbi_ray.storage import layout
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.store import open_store
from tests.support.commands import rows, sbi_ray
from tests.support.fleets import experiment, log_frame, write_log, write_manifest
from tests.support.servers import free_ports

pytestmark = pytest.mark.slow

OPTIONS = 'seed = 7\nsimulations = 200\nmethod = "envelope,optimism"'
MANY = [f"../{number}[red]" for number in range(20)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    write_log(folder / "ours.csv")
    frames = [log_frame(experiment(name)) for name in MANY]
    pd.concat(frames).to_parquet(folder / "many.parquet")
    (folder / "units.csv").write_text("arm,outcome\n" + "x,1\ny,0\nx,0\ny,1\nx,1\n" * 6)
    (folder / "corrupt.parquet").write_bytes(b"PAR1 and no more")
    return folder


@pytest.fixture(scope="module")
def crowded(folder, ray_address):
    """What a run prints that has good and bad experiments, on two workers."""
    manifest = write_manifest(
        folder,
        'log = "many.parquet"\nmethod = "envelope"',
        'log = "corrupt.parquet"',
        'log = "ours.csv"',
        'log = "units.csv"',
        'log = "ours.csv"\nname = "no-policy"\ndesign = { policy = "thomson" }',
        'log = "ours.csv"\nname = "no-arm"\nreference = "absent"',
        defaults=OPTIONS,
    )
    place = ["--out", folder / "out", "--address", ray_address]
    return rows("run", manifest, *place, "--workers", 2, status=3)


def test_analyze_and_run_agree_whatever_the_workers_and_the_company(
    folder, crowded, ray_address, s3_uri
):
    options = ["--seed", 7, "--simulations", 200, "--method", "envelope,optimism"]
    expected = rows("analyze", folder / "ours.csv", "--design", folder / "design.toml", *options)
    manifest = write_manifest(folder, 'log = "ours.csv"', defaults=OPTIONS)
    alone = rows("run", manifest, "--out", s3_uri, "--address", ray_address, "--workers", 1)
    assert len(expected) == 6
    assert alone == expected
    assert [row for row in crowded if row["experiment"] == "ours"] == expected
    assert StoredRun(open_store(s3_uri)).record.work.split_experiments == 1


def test_bad_experiments_are_recorded_and_the_rest_finish_in_order(folder, crowded):
    record = StoredRun(open_store(str(folder / "out"))).record
    reasons = {failure.experiment: failure.reason for failure in record.summary.failures}
    assert set(reasons) == {"corrupt.parquet", "no-policy", "no-arm"}
    assert "thompson" in reasons["no-policy"]
    assert "absent" in reasons["no-arm"]
    *many, ours, units = dict.fromkeys(row["experiment"] for row in crowded)
    assert (sorted(many), ours, units) == (sorted(MANY), "ours", "units")
    assert 0 < record.work.simulate_seconds < record.work.busy_seconds
    assert len(record.files) == 4


def test_show_prints_what_run_did(folder, crowded):
    assert rows("show", folder / "out") == crowded


def test_audit_needs_only_the_run_and_never_simulates(folder, crowded, tmp_path, monkeypatch):
    copy = shutil.copytree(folder / "out", tmp_path / "copy")
    monkeypatch.delattr(Analysis, "simulate")
    assert audit_run(StoredRun(open_store(str(copy)))) == []
    assert "every interval matches" in sbi_ray("audit", copy).stdout


@pytest.mark.parametrize(
    ("file", "column"),
    [("intervals.parquet", "upper"), ("p-values/*", "at_or_above"), ("p-values/*", "p_value")],
)
def test_audit_finds_numbers_that_do_not_follow(folder, crowded, tmp_path, file, column):
    copy = shutil.copytree(folder / "out", tmp_path / "copy")
    (run,) = (copy / "runs").iterdir()
    (path,) = run.glob(file)
    frame, record = pd.read_parquet(path), json.loads((run / "run.json").read_text())
    for change, differing in ((0, []), (1, ["ours"])):  # rewriting the file is no fault in itself
        frame.loc[frame["experiment"] == "ours", column] += change
        frame.to_parquet(path)
        record["files"][str(path.relative_to(run))] = layout.digest(path.read_bytes())
        (run / "run.json").write_text(json.dumps(record))
        assert audit_run(StoredRun(open_store(str(copy)))) == differing


def test_an_unreachable_cluster_fails_at_once(tmp_path):
    write_log(tmp_path / "a.csv")
    manifest = write_manifest(tmp_path, 'log = "a.csv"')
    place = ["--out", tmp_path / "out", "--address", f"127.0.0.1:{free_ports(1)[0]}"]
    assert "No Ray cluster answers" in sbi_ray("run", manifest, *place, status=1).stderr


def test_ray_address_may_itself_be_auto(tmp_path, ray_address, monkeypatch):
    (tmp_path / "ray").mkdir()
    (tmp_path / "ray" / "ray_current_cluster").write_text(ray_address)
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    monkeypatch.setenv("RAY_ADDRESS", "auto")
    with cluster.connect("auto", None):
        assert cluster.cluster_cpus() == 2

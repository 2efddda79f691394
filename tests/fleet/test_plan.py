"""Manifests: what they select, and how their mistakes are reported."""

import hashlib

import pytest

from sbi_ray.errors import InputError
from sbi_ray.fleet.manifest import read_manifest
from sbi_ray.fleet.plan import make_plan
from tests.support.commands import sbi_ray
from tests.support.fleets import write_log, write_manifest


def test_globs_and_overrides_select_logs_relative_to_the_manifest(tmp_path):
    folder = tmp_path / "odd [name]"
    logs = [write_log(folder / name) for name in ("logs/a.csv", "logs/b.parquet", "c[1].csv")]
    manifest = write_manifest(folder, 'log = "logs/*"', 'log = "c[1].csv"\nname = "c"\nseed = 8')
    plan = make_plan(read_manifest(manifest))
    seeds = [(analysis.experiment.name, analysis.settings.seed) for analysis in plan.analyses]
    assert seeds == [("a", 7), ("b", 7), ("c", 8)]
    inputs = {one.location: one.sha256 for source in plan.sources for one in source.inputs}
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

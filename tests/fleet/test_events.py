"""A fleet whose logs share tables of events."""

from collections import Counter
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

import sbi_ray
from sbi_ray.fleet.planning.manifest import read_manifest
from sbi_ray.fleet.planning.workload import Workload, list_logs
from sbi_ray.logs.sources.places import LogPlace
from sbi_ray.storage.store import open_store
from tests.support import commands
from tests.support.event_files import BOUGHT, METRICS, START, shop, write_events
from tests.support.fleets import read_here, write_manifest

pytestmark = pytest.mark.slow

DEFAULTS = (
    'events = "events.toml"\nperiod = "day"\ncolumns.outcome = "bought"\nreference = "control"\n'
)
ENTRIES = ('log = "mixed.parquet"\nmetric = "spent"', 'log = "apart"\ncovariate = "before"')


@pytest.fixture
def manifest(tmp_path):
    (tmp_path / "apart").mkdir()
    assignments, events = shop(3000, experiments=("p", "q", "r", "s"))
    in_one_file = assignments.experiment.isin(["p", "q"])
    assignments[in_one_file].to_parquet(tmp_path / "mixed.parquet")
    for name, rows in assignments[~in_one_file].groupby("experiment"):
        rows.drop(columns="experiment").to_csv(tmp_path / "apart" / f"{name}.csv", index=False)
    metrics = METRICS | {"spent": METRICS["spent"] | {"window": "12d"}}
    write_events(tmp_path, events, metrics | {"broken": BOUGHT | {"events": "design.toml"}})
    entries = (f'{entry}\ndesign = "uniform"' for entry in ENTRIES)
    return write_manifest(tmp_path, *entries, defaults=DEFAULTS)


def night(manifest, **options):
    workload = Workload()
    return read_here(list_logs(read_manifest(manifest), workload), workload, **options)


def test_a_table_is_scanned_once_and_again_only_if_something_has_changed(manifest, monkeypatch):
    opened, opener = Counter(), LogPlace.opened
    monkeypatch.setattr(
        LogPlace, "opened", lambda place: opened.update([place.name]) or opener(place)
    )
    store = open_store(str(manifest.with_name("out")))

    def read():
        opened.clear()
        workload = night(manifest, store=store)
        assert not workload.failures
        return dict(opened), {job.name: job.fingerprint for job in workload.jobs}

    all_files = dict.fromkeys(["mixed.parquet", "apart/r.csv", "apart/s.csv", "events.parquet"], 1)
    files, first = read()
    assert (files, list(first)) == (all_files, ["p", "q", "r", "s"])
    assert read() == ({}, first)

    events = pd.read_parquet(table := manifest.with_name("events.parquet"))
    events[100:].to_parquet(table)
    files, second = read()
    assert files == all_files
    assert not {*first.values()} & {*second.values()}

    log = manifest.with_name("apart") / "r.csv"
    pd.read_csv(log)[50:].to_csv(log, index=False)
    files, third = read()
    assert "mixed.parquet" not in files
    assert [name for name in third if third[name] != second[name]] == ["r"]
    assert third == {job.name: job.fingerprint for job in night(manifest).jobs}


def test_a_faulty_table_fails_only_the_experiments_that_use_it(manifest):
    manifest.write_text(manifest.read_text().replace('metric = "spent"', 'metric = "broken"'))
    workload = night(manifest)
    assert [job.name for job in workload.jobs] == ["r", "s"]
    assert [one.experiment for one in workload.failures] == ["mixed.parquet"]


def test_a_run_gives_the_rows_of_analyze_and_passes_its_audit(manifest, ray_address, monkeypatch):
    out = str(manifest.with_name("out"))
    stored = sbi_ray.run(manifest, out, address=ray_address)
    monkeypatch.chdir(manifest.parent)
    options = {
        "events": "events.toml",
        "period": "day",
        "columns": {"outcome": "bought"},
        "reference": "control",
    }
    mixed = sbi_ray.analyze("mixed.parquet", "uniform", metric="spent", **options)
    assert list(stored) == [
        *mixed,
        *sbi_ray.analyze("apart", "uniform", covariate="before", **options),
    ]
    assert len({row.n for row in mixed if row.experiment == "p" and row.reference}) == 2
    assert "4 computed, 0 reused, 0 failed" in sbi_ray.load(out).to_html()
    commands.sbi_ray("audit", out)


def test_an_experiment_whose_units_still_wait_is_running(manifest):
    shift = datetime.now(UTC) - timedelta(days=10) - START
    assignments, events = shop(3000)
    assignments.assign(assigned_at=assignments.assigned_at + shift).to_parquet(
        manifest.with_name("mixed.parquet")
    )
    write_events(manifest.parent, events.assign(ts=events.ts + shift))
    manifest = write_manifest(
        manifest.parent, 'log = "mixed.parquet"\ndesign = "uniform"', defaults=DEFAULTS
    )
    assert night(manifest).watches["mixed"].reason == "its last batch is recent"

"""`run` tells which experiments are still running, and says what changed."""

import json
from datetime import UTC, date, datetime, timedelta

import pytest

import sbi_ray
from sbi_ray.fleet.planning.watching import Extent, Tonight
from sbi_ray.inference.settings import Settings
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.store import open_store
from tests.support.commands import sbi_ray as command
from tests.support.disturbed import run_here, whole_run
from tests.support.running_logs import EVEN, daily_totals

pytestmark = pytest.mark.slow

FIRST_NIGHT = datetime(2025, 3, 1, tzinfo=UTC)


def states(sizes, unfinished=lambda size: None, recent_until=None, **declared):
    """The first letters of an experiment's states, on nights when it has these batches."""
    before, found = {}, ""
    for night, size in enumerate(sizes):
        extent = Extent(size, 100 * size, recent_until, unfinished(size))
        tonight = Tonight(FIRST_NIGHT + timedelta(night), before)
        before = {"x": tonight.watch("x", extent, Settings(**declared))}
        found += before["x"].state[0]
    return found


@pytest.mark.parametrize(
    ("sizes", "options", "expected"),
    [
        ([5, 5, 5], {}, "fff"),
        ([5, 6, 7, 7, 7, 7, 8], {}, "frrrssr"),
        ([5, 5, 5, 5], {"recent_until": (FIRST_NIGHT + timedelta(1.5)).timestamp()}, "rrss"),
        ([5, 6, 7, 7], {"unfinished": lambda size: size < 7}, "rrff"),
        ([5, 6, 6, 6, 6], {"unfinished": lambda size: True}, "rrrss"),
        ([5, 6, 7], {"interim": False}, "fff"),
        ([5, 5, 5, 5], {"interim": True}, "rrrr"),
        ([5, 6], {"stopped": True}, "ss"),
    ],
)
def test_an_experiment_is_running_then_stopped_or_final(sizes, options, expected):
    assert states(sizes, **options) == expected


def write_manifest(folder, design='{ policy = "uniform" }'):
    text = f'[[experiments]]\nlog = "*.csv"\ndesign = {design}\nreference = "control"\n'
    (folder / "manifest.toml").write_text(text)
    return folder / "manifest.toml"


def test_nights_of_a_fleet(ray_address, tmp_path):
    manifest, out = write_manifest(tmp_path), tmp_path / "out"
    start = date.today() - timedelta(1)
    daily_totals(5, control=0.05, b=0.06).to_csv(tmp_path / "old.csv", index=False)

    def night(days):
        for name, rate in (("good", 0.068), ("bad", 0.03), ("flat", 0.05)):
            log = daily_totals(days, start, control=0.05, b=rate)
            log.to_csv(tmp_path / f"{name}.csv", index=False)
        return run_here(manifest, out, ray_address)

    night(1)
    assert "Changed" not in command("show", out).stderr
    night(2)
    (tmp_path / "unreadable.csv").write_text("not a log")
    run = night(4)
    watches = {name: one.watch for name, one in run.record.conclusions.items()}
    assert (watches["old"].state, watches["good"].reason) == ("final", "it has gained a batch")
    alone = sbi_ray.analyze(tmp_path / "good.csv", EVEN, reference="control", interim=True)
    assert [row for row in run.intervals() if row.experiment == "good"] == list(alone)

    shown = command("show", out, "--format", "markdown")
    lines = [line.split(":")[0] for line in shown.stdout.splitlines()[1:] if line]
    assert lines == [
        *("**Harm**", "- **bad**", "**Failed**", "- **unreadable.csv**"),
        *("**New winners**", "- **good**"),
    ]
    assert "Changed: good: b is now higher than control. b is now the winner." in shown.stderr

    again = night(4)
    assert again.record.summary.computed == 0
    looks = [one for one in again.nights().to_pylist() if one["experiment"] == "good"]
    assert [one["n"] for one in looks] == [4000, 8000, 16000]
    assert looks[-1]["lift_lower"] == alone[-1].lift_lower
    assert whole_run(out).run_id == again.run_id


def test_a_stopped_experiment_stays_on_its_sequence(ray_address, tmp_path):
    manifest, out = write_manifest(tmp_path), tmp_path / "out"
    for days in (4, 5):
        daily_totals(days, control=0.05, b=0.056).to_csv(tmp_path / "a.csv", index=False)
        running = run_here(manifest, out, ray_address)
    path = out / "runs" / running.run_id / "run.json"
    record = json.loads(path.read_text())
    record["conclusions"]["a"]["watch"]["grew_at"] = FIRST_NIGHT.isoformat()
    path.write_text(json.dumps(record))
    run_here(manifest, out, ray_address)
    stopped = StoredRun(open_store(str(out)))
    assert stopped.record.conclusions["a"].watch.state == "stopped"
    assert stopped.intervals()[-1].sequence_lower == running.intervals()[-1].sequence_lower
    assert "stopped_early" in stopped.intervals()[-1].warning_codes


def test_a_recent_log_of_a_rule_that_needs_its_horizon_is_taken_as_whole(ray_address, tmp_path):
    log = daily_totals(3, date.today() - timedelta(2), control=0.05, b=0.05)
    log.to_csv(tmp_path / "a.csv", index=False)
    manifest = write_manifest(tmp_path, '{ policy = "ucb" }')
    assert not run_here(manifest, tmp_path / "out", ray_address).intervals()[0].interim

"""Sharing the reading and the report of many experiments among tasks changes nothing."""

import json
from contextlib import nullcontext

import pandas as pd
import pytest

from sbi_ray.fleet import driver
from sbi_ray.fleet.execution import mapping
from sbi_ray.fleet.planning import file_totals, shares
from sbi_ray.fleet.planning import workload as planning
from sbi_ray.fleet.planning.encoding import decoded
from sbi_ray.fleet.planning.manifest import read_manifest
from sbi_ray.fleet.planning.reading import make_jobs
from sbi_ray.report import runs
from sbi_ray.report.pages import fleet_page
from sbi_ray.report.sections import Subject
from sbi_ray.storage.store import open_store
from sbi_ray.storage.tables import p_values_from
from sbi_ray.storage.writer import RunWriter
from tests.support.fleets import experiment, log_frame, read_here, write_manifest

pytestmark = pytest.mark.slow

NAMES = [f"e{number}" for number in range(7)]


def write_fleet(path, names=NAMES):
    """Written in reverse, as the jobs must come in the order of their ids."""
    frames = [log_frame(experiment(name, seed=seed)) for seed, name in enumerate(names)]
    pd.concat(frames[::-1]).to_csv(path, index=False)


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Gives the workload, and the calls that combined it. The one numbered `crashing` does."""
    write_fleet(tmp_path / "log.csv")

    def read(in_a_share, options="", crashing=None, bucket_size=16_000):
        monkeypatch.setattr(shares, "EXPERIMENTS_IN_A_SHARE", in_a_share)
        monkeypatch.setattr(file_totals, "_BUCKET_SIZES", (bucket_size, bucket_size))
        workload, tasks = planning.Workload(), []

        def carry_out(call):
            tasks.extend([call] * (call.function is make_jobs))
            return call.crashed() if len(tasks) == crashing else call.function(*call.arguments)

        entries = read_manifest(write_manifest(tmp_path, f'log = "log.csv"\n{options}'))
        listed = planning.list_logs(entries, workload)
        return read_here(listed, workload, lambda calls: map(carry_out, calls)), tasks

    return read


@pytest.mark.parametrize("bucket_size", [1, 30, 16_000])
@pytest.mark.parametrize("in_a_share", [1, 2, 4])
def test_a_shared_log_gives_the_same_workload(read, tmp_path, in_a_share, bucket_size):
    with (tmp_path / "log.csv").open("a") as log:  # a repeated row, which fails its experiment
        log.write((tmp_path / "log.csv").read_text().splitlines()[1] + "\n")
    (alone, one), (shared, several) = read(7), read(in_a_share, bucket_size=bucket_size)
    assert len(one) == 1 < len(several)
    assert [job.name for job in shared.jobs] == NAMES[:-1]
    assert [failure.experiment for failure in shared.failures] == NAMES[-1:]
    assert (shared.inputs_digest, shared.sources) == (alone.inputs_digest, alone.sources)
    assert shared.failures == alone.failures


def test_larger_totals_get_more_tasks_and_each_only_its_own(read, monkeypatch):
    (whole,) = read(7)[1]
    monkeypatch.setattr(shares, "BYTES_IN_A_SHARE", whole.size // 3)
    tasks = read(7, bucket_size=1)[1]
    assert len(tasks) >= 4
    for *_, only, _, buckets in (task.arguments for task in tasks):
        assert {name for one in buckets for name in decoded(one).labels["experiment"]} == only


def test_a_fault_of_the_whole_log_is_told_once(read):
    workload, tasks = read(2, 'design = { policy = "uniform", arms = ["a", "a "] }')
    assert (len(tasks), len(workload.failures), workload.jobs) == (4, 1, [])


def test_a_task_that_keeps_crashing_fails_its_own_experiments_by_name(read):
    workload, tasks = read(2, crashing=2)
    lost = tasks[1].arguments[3]
    assert [failure.experiment for failure in workload.failures] == sorted(lost)
    assert [job.name for job in workload.jobs] == [name for name in NAMES if name not in lost]


def test_a_report_made_by_tasks_is_the_page_of_all_its_experiments(
    tmp_path, monkeypatch, ray_address
):
    monkeypatch.setattr(mapping, "available_cores", lambda: 2)
    monkeypatch.setattr(runs, "FEWEST_TO_SHARE_OUT", 1)
    monkeypatch.setattr(runs, "_EXPERIMENTS_IN_A_TASK", 25)
    write_fleet(tmp_path / "formula.csv", [f"f{number}" for number in range(50)])
    write_fleet(tmp_path / "simulated.csv")
    manifest = write_manifest(
        tmp_path, 'log = "formula.csv"\nmethod = "wald"', 'log = "simulated.csv"'
    )
    pages, writer = [], RunWriter(open_store(str(tmp_path / "out")), "night", part_bytes=1)
    run = driver.run_manifest(
        read_manifest(manifest),
        writer,
        mapping.Compute(2, ray_address),
        lambda *_: nullcontext(lambda *_: None),
        lambda *given: pages.append(runs.run_page(*given)),
    )
    assert len(run.parts) > 1

    rows, sources = run.intervals(), run.record.sources
    order = [name for source in sources for name in source.experiments]
    subjects = (
        Subject(
            *stored[:3],
            [row for row in rows if row.experiment == stored.experiment.name],
            p_values_from(p_values),
            runs.recipe.command(source.log, stored.experiment.name, stored.settings),
        )
        for stored, p_values in sorted(
            run.with_p_values(), key=lambda one: order.index(one[0].experiment.name)
        )
        for source in sources
        if stored.experiment.name in source.experiments
    )
    assert pages == [fleet_page("Run night", subjects, run.record).encode()]

    seconds = json.loads((tmp_path / "out/runs/night/summary.json").read_text())["seconds"]
    assert seconds.pop("report") > 0
    assert seconds == run.record.summary.seconds

"""Which shortcuts a job is offered, and that every way of starting one gives its forecast."""

import json
import re
import sys
from concurrent.futures import CancelledError

import numpy as np
import pandas as pd
import pytest

import sbi_ray
from sbi_ray.calibration import trials
from sbi_ray.cli import main
from sbi_ray.fleet.jobs import Job
from sbi_ray.request import prepare
from sbi_ray.waiting.audience import COMMAND_LINE
from sbi_ray.waiting.forecasts import as_flag, as_keyword, of_analyses, of_calibration, of_run
from tests.support.experiments import one_batch

pytestmark = pytest.mark.slow

THOMPSON = {"policy": "thompson"}
TOTALS = one_batch(a=(20, 50), b=(30, 50), c=(25, 50))
CALIBRATE = ("calibrate", "--design", "design.toml", "--means", "0.4,0.5", "--batches", "2x50")


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr("sbi_ray.waiting.forecasts.available_cores", lambda: 4)


@pytest.fixture
def all_is_long(monkeypatch):
    monkeypatch.setattr("sbi_ray.waiting.progress.LONG_SECONDS", 0)
    monkeypatch.setattr("sbi_ray.waiting.progress._MOST_SECONDS_BETWEEN_LINES", 0)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "design.toml").write_text('policy = "thompson"')
    TOTALS.to_csv("log.csv", index=False)

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["sbi-ray", *arguments, "--format", "json"])
        with pytest.raises(SystemExit) as stopped:
            main()
        assert (stopped.value.code or 0) == status
        return capsys.readouterr()

    return run


def units(span="14D", count=600):
    rng = np.random.default_rng(0)
    log = pd.DataFrame(
        {"arm": rng.choice(["a", "b"], count), "outcome": rng.integers(2, size=count)}
    )
    if span is None:
        return log
    start = pd.Timestamp("2025-01-01")
    times = pd.date_range(start, start + pd.Timedelta(span), periods=count)
    return log.assign(timestamp=times.floor("ms"))


def analyses(log, design=THOMPSON, **options):
    return prepare(log, design, None, **options).analyses


def advice(log, design=THOMPSON, workers=None, spell=as_flag, **options):
    return "\n".join(of_analyses(analyses(log, design, **options), workers, spell).shortcuts())


@pytest.mark.parametrize(("workers", "cpus"), [(1, 1), (2, 2), (None, 4), (64, 4)])
def test_only_cpus_that_exist_shorten_the_time(workers, cpus):
    (analysis,) = analyses(TOTALS)
    forecast = of_analyses([analysis, analysis], workers, as_flag)
    assert forecast.seconds == pytest.approx(2 * analysis.total_cost / cpus)
    assert ("--workers 4" in "".join(forecast.shortcuts())) == (cpus < 4)


def test_a_period_is_offered_with_its_condition():
    assert re.search("--period day .* only if the design really updated", advice(units()))
    assert 'period="hour"' in advice(units("20h"), spell=as_keyword)
    assert "batch column" in advice(units(None))


@pytest.mark.parametrize(
    ("log", "design", "options"),
    [
        (units(), THOMPSON, {"period": "day"}),
        (units(), {"policy": "uniform"}, {}),
        (units(), THOMPSON | {"window_units": 100}, {}),
        (units(None).assign(timestamp=range(600)), THOMPSON, {}),
        (TOTALS, THOMPSON, {}),
    ],
)
def test_batches_are_not_offered_where_they_cannot_help(log, design, options):
    assert not re.search("period|batch", advice(log, design, **options))


@pytest.mark.parametrize(
    ("shortcut", "offered", "withheld"),
    [
        ("--arm", {}, {"arm": "a"}),
        ("--simulations 1000", {}, {"simulations": 999}),
        ("--simulations", {"simulations": 50_000}, {"method": "wald"}),
        ("--grid", {"grid": "0:1:200"}, {"grid": "0:1:5", "method": "optimism"}),
        ("optimism", {"method": "envelope,optimism"}, {}),
    ],
)
def test_a_shortcut_is_offered_only_if_it_saves_time(shortcut, offered, withheld):
    assert shortcut in advice(TOTALS, **offered)
    assert shortcut not in advice(TOTALS, **withheld)


def test_an_arm_is_not_offered_if_an_experiment_would_lack_it():
    other = one_batch(x=(20, 50), y=(30, 50))
    assert "--arm" not in advice(
        pd.concat([TOTALS.assign(experiment="1"), other.assign(experiment="2")])
    )


def test_a_cluster_is_offered_only_for_a_very_long_job():
    assert "cluster" in advice(units(), simulations=100_000_000)
    assert "cluster" not in advice(TOTALS)


def test_a_calibration_allows_for_its_tasks_and_for_testing_only_the_truth():
    (first,) = analyses(units(count=20_000), method="optimism")
    (reweighted,) = analyses(units(count=20_000))

    def forecast(tasks=32, coverage_only=False, first=first, **options):
        return of_calibration(
            first, 1000, tasks, as_flag, coverage_only=coverage_only, workers=None, **options
        )

    assert forecast(on_ray=True, tasks=1).seconds == pytest.approx(
        4 * forecast(on_ray=True).seconds
    )
    assert forecast(on_ray=True, cluster_cpus=20).cpus == 20
    assert 1000 * first.total_cost / 4 < forecast().seconds
    assert forecast(coverage_only=True).seconds < forecast().seconds / 3
    assert "--coverage-only " in "".join(forecast().shortcuts())
    assert "--coverage-only" not in "".join(forecast(coverage_only=True).shortcuts())
    # A reweighted search takes no more than one direct test.
    assert "--coverage-only" not in "".join(forecast(first=reweighted).shortcuts())
    assert "--period day" in "".join(forecast(log=first.experiment).shortcuts())


def test_a_run_allows_for_its_workers_and_names_its_costliest_experiment():
    jobs = [Job.of(*analyses(log)) for log in (TOTALS, units().assign(experiment="slow"))]
    forecast = of_run(8000, 16, 8, as_flag, jobs)
    assert forecast[:2] == (1000, 8)
    assert re.search("'slow'.* period=\"day\".*--workers 16", "".join(forecast.shortcuts()))
    assert of_run(8000, 0, None, as_flag).cpus == 1


def test_only_a_runs_simulations_are_forecast(monkeypatch, capsys):
    monkeypatch.setattr("sbi_ray.fleet.execution.cluster.cluster_cpus", lambda: 4)
    for stage in ("Reading logs", "Simulating"):
        with COMMAND_LINE.stage(stage) as update:
            update(0, 1200)
            update(0, 1200)
    said = re.findall(".* should take .*", capsys.readouterr().err)
    assert said == ["Simulating should take about 5 min on 4 CPUs."]


@pytest.mark.usefixtures("all_is_long")
def test_python_speaks_in_keywords_unless_silenced(capsys):
    loud = sbi_ray.analyze(TOTALS, THOMPSON, workers=1)
    out, err = capsys.readouterr()
    assert (out, "--" in err) == ("", False)
    assert re.search(r"Analysing should take about .* on 1 CPU.*workers=4.*: \d+% after", err, re.S)
    assert list(sbi_ray.analyze(TOTALS, THOMPSON, progress=False)) == list(loud)
    assert capsys.readouterr() == ("", "")


@pytest.mark.usefixtures("all_is_long")
def test_a_test_in_pieces_gives_the_same_numbers(capsys, monkeypatch):
    monkeypatch.setattr("sbi_ray.local._LONGEST_PIECE", 0.001)
    loud = sbi_ray.test(units(), THOMPSON, arm="a", null=0.5)
    err = capsys.readouterr().err
    assert re.search(r'Testing should take .* on 1 CPU.*period="day".*% after .* left', err, re.S)
    assert sbi_ray.test(units(), THOMPSON, arm="a", null=0.5, progress=False) == loud
    assert capsys.readouterr() == ("", "")


def test_short_jobs_are_silent_in_python(capsys, monkeypatch):
    monkeypatch.setattr("sbi_ray.waiting.progress.time", type("Still", (), {"monotonic": float}))
    sbi_ray.analyze(TOTALS, THOMPSON)
    sbi_ray.test(TOTALS, THOMPSON, arm="a", null=0.5)
    assert capsys.readouterr() == ("", "")


@pytest.mark.usefixtures("all_is_long")
def test_the_commands_speak_in_flags_and_keep_their_output_clean(command):
    out, err = command("analyze", "log.csv", "--design", "design.toml", "--workers", "1")
    assert len(json.loads(out)) == 3
    assert re.search(r"Analysing should take .* on 1 CPU.*--workers 4.*% after", err, re.S)
    out, err = command(*CALIBRATE, "--experiments", "4")
    assert json.loads(out)
    assert re.search(r"Calibrating should take .* on 1 CPU.*25% after.*50% after", err, re.S)


def test_an_interrupted_calibration_does_not_finish_its_group(command, monkeypatch):
    def interrupted(*arguments, after_each, **options):
        hooks.append(after_each)
        raise KeyboardInterrupt

    hooks = []
    monkeypatch.setattr(trials, "calibrate", interrupted)
    command(*CALIBRATE, status=130)
    with pytest.raises(CancelledError):
        hooks[0]()

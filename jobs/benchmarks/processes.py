"""Whole commands: start-up, and a fleet on Ray."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.kernels import THOMPSON
from benchmarks.measuring import Figure, median_error, seconds_each
from benchmarks.releases import running_in
from sbi_ray.designs import load_design
from sbi_ray.logs.writing import to_table
from sbi_ray.request import prepare
from sbi_ray.simulation.made_up import simulate_experiment

COMMAND = [sys.executable, "-m", "sbi_ray"]
DESIGN = 'policy = "thompson"\nuniform_mix = 0.1\n'
# Only what `analyze` itself needs: pandas, SciPy, boto3 and Ray would flatter the ratio.
DEPENDENCIES = "import numpy, numba, pyarrow.csv, pyarrow.compute, pydantic.main, typer, rich.table"


def _quietly(command: list[Any]) -> None:
    subprocess.run(command, check=True, capture_output=True)


def start_up(log: Path, folder: Path) -> Iterator[Figure]:
    (design := folder / "design.toml").write_text(DESIGN)
    (analysis,) = prepare(log, design, None).analyses
    whole, imports, kernels, help_ = seconds_each(
        partial(_quietly, [*COMMAND, "analyze", log, "--design", design, "--workers", "1"]),
        partial(_quietly, [sys.executable, "-c", DEPENDENCIES]),
        analysis.complete,
        partial(_quietly, [*COMMAND, "--help"]),
    )
    ratio = (whole - kernels) / imports
    yield Figure(
        "`sbi-ray analyze`, whole process",
        f"{whole:.2f} s: {kernels:.2f} s simulating, {ratio:.1f}× the imports' {imports:.2f} s",
        "under 3×",
        ratio < 3,
    )
    yield Figure("`sbi-ray --help`", f"{help_:.2f} s")


def write_fleet(folder: Path, experiments: int, settings: str = "") -> Path:
    """Experiments of 2 to 7 arms in 14 batches of 5,000, with rates near 1.3%."""
    rng, design, tables = np.random.default_rng(0), load_design(THOMPSON), []
    for number in range(experiments):
        rates = 0.013 * rng.lognormal(0, 0.3) * rng.lognormal(0, 0.15, rng.integers(2, 8))
        name = f"experiment-{number:05}"
        tables.append(
            to_table(simulate_experiment(design, list(rates), [5000] * 14, name=name, seed=0))
        )
    folder.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.concat_tables(tables), folder / "logs.parquet")
    (folder / "design.toml").write_text(DESIGN)
    entry = 'log = "logs.parquet"\ndesign = "design.toml"\nreference = "arm 1"\n'
    (manifest := folder / "manifest.toml").write_text(f"[[experiments]]\n{entry}{settings}")
    return manifest


class FleetRun(NamedTuple):
    seconds: float
    stages: dict[str, float]
    work: dict[str, float]
    driver_bytes: int
    all_bytes: int  # Ray's own processes included
    error: float  # the median row's Monte Carlo error, as a share of its width


def run_fleet(manifest: Path, workers: int, release: Path | None = None) -> FleetRun:
    """`release` is a folder that holds another version of the package."""
    out = Path(tempfile.mkdtemp(dir=manifest.parent))
    command = [*COMMAND, "run", str(manifest), f"--out={out}", f"--workers={workers}"]
    started, driver_bytes, all_bytes = time.perf_counter(), 0, 0
    driver = psutil.Popen(
        [*command, "--run-id=benchmark"], stdout=subprocess.DEVNULL, **running_in(release)
    )
    while driver.poll() is None:
        with suppress(psutil.NoSuchProcess, psutil.TimeoutExpired):
            driver_bytes = max(driver_bytes, driver.memory_info().rss)
            family = (driver, *driver.children(recursive=True))
            all_bytes = max(all_bytes, sum(process.memory_info().rss for process in family))
            driver.wait(0.5)
    if driver.returncode:
        raise SystemExit(f"sbi-ray run exited with {driver.returncode}")
    seconds, run = time.perf_counter() - started, out / "runs" / "benchmark"
    summary, record = (
        json.loads((run / f"{name}.json").read_text()) for name in ("summary", "run")
    )
    error = median_error(pq.read_table(out / "latest" / "intervals.parquet").to_pylist())
    return FleetRun(seconds, summary["seconds"], record["work"], driver_bytes, all_bytes, error)


def fleet(folder: Path, experiments: int, first_release: Path) -> Iterator[Figure]:
    for release in (first_release, None):  # compiles the kernels
        run_fleet(write_fleet(folder / "few", 6), 1, release)
    manifest = write_fleet(folder / "fleet", experiments)
    before, theirs = run_fleet(manifest, 2), run_fleet(manifest, 2, first_release)
    after = run_fleet(manifest, 2)
    two = (before.seconds + after.seconds) / 2
    hourly = [experiments / (2 * seconds) * 3600 for seconds in (two, theirs.seconds)]
    yield Figure(
        f"A fleet of {experiments:,} on 2 actors, whole command, beside the first release",
        f"{theirs.seconds / two:.1f}× ({hourly[0]:,.0f} against {hourly[1]:,.0f} a core-hour); "
        f"errors of {after.error:.1%} against {theirs.error:.1%} of the width",
        "5×",
        theirs.seconds >= 5 * two,
    )
    each = [run.work["trajectories"] / experiments for run in (after, theirs)]
    yield Figure("Trajectories an experiment", f"{each[0]:,.0f} against {each[1]:,.0f}")
    yield Figure(
        "Our runs before and after the first release's",
        f"{before.seconds:.0f} and {after.seconds:.0f} s",
    )
    share = after.work["simulate_seconds"] / after.work["busy_seconds"]
    yield Figure("Actor time in drawing and weighing", f"{share:.0%}")
    memory = f"{after.driver_bytes / 1e6:,.0f} MB driver, {after.all_bytes / 1e6:,.0f} MB in all"
    yield Figure("Peak resident memory", memory)


def actors(folder: Path, experiments: int, turns: int = 3) -> Iterator[Figure]:
    run_fleet(write_fleet(folder / "few", 6), 1)  # compiles the kernels
    manifest = write_fleet(folder / "fleet", experiments)
    runs = [[run_fleet(manifest, workers) for workers in (1, 2)] for _ in range(turns)]
    for name, times in {
        "whole command": [[run.seconds for run in turn] for turn in runs],
        "while simulating": [[run.stages["simulating"] for run in turn] for turn in runs],
    }.items():
        one, two = np.min(times, axis=0)
        each = ", ".join(f"{first:.0f} and {second:.0f} s" for first, second in times)
        yield Figure(
            f"2 actors against 1, {name}", f"{one / two:.2f}× ({each})", "1.8×", one >= 1.8 * two
        )


def scale(folder: Path, experiments: int) -> Iterator[Figure]:
    run = run_fleet(write_fleet(folder / "scale", 10 * experiments), 2)
    hourly = 10 * experiments / (2 * run.seconds) * 3600
    measured = f"{run.seconds:.0f} s, or {hourly:,.0f} a core-hour"
    yield Figure(f"A fleet of {10 * experiments:,} on 2 actors, whole command", measured)
    reading, report = run.stages["reading"], run.stages["report"]
    share, memory = (reading + report) / run.seconds, run.driver_bytes / 1e6
    measured = f"{share:.0%} ({reading:.0f} and {report:.0f} s)"
    yield Figure("Reading its one file, and the report", measured, "under 20%", share < 0.2)
    yield Figure("The driver's peak memory", f"{memory:,.0f} MB", "under 1,000 MB", memory < 1000)
    fed = run.work["busy_seconds"] / run.work["driver_seconds"]
    yield Figure("Actors that one driver could feed (a projection)", f"{fed:,.0f}")

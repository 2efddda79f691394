"""Whole commands: start-up, and a fleet on Ray."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.kernels import THOMPSON
from benchmarks.measuring import Figure, seconds_each
from sbi_ray.designs import load_design
from sbi_ray.logs.writing import to_table
from sbi_ray.numerics import prob_best, shares, streams
from sbi_ray.request import prepare
from sbi_ray.simulation import batch_kernel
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
    work: dict[str, float]
    driver_bytes: int
    all_bytes: int  # Ray's own processes included


def run_fleet(manifest: Path, workers: int) -> FleetRun:
    out = manifest.parent / f"out-{workers}"
    command = [*COMMAND, "run", str(manifest), "--out", str(out), "--workers", str(workers)]
    started, driver_bytes, all_bytes = time.perf_counter(), 0, 0
    driver = psutil.Popen([*command, "--run-id", "benchmark"], stdout=subprocess.DEVNULL)
    while driver.poll() is None:
        try:
            driver_bytes = max(driver_bytes, driver.memory_info().rss)
            family = (driver, *driver.children(recursive=True))
            all_bytes = max(all_bytes, sum(process.memory_info().rss for process in family))
        except psutil.NoSuchProcess:
            pass
        time.sleep(0.25)
    if driver.returncode:
        raise SystemExit(f"sbi-ray run exited with {driver.returncode}")
    record = json.loads((out / "runs" / "benchmark" / "run.json").read_text())
    return FleetRun(time.perf_counter() - started, record["work"], driver_bytes, all_bytes)


def _compiled_share(folder: Path) -> float:
    """Of the engine's time on the fleet's first experiments, the share inside compiled code."""
    seconds = {"engine": 0.0, "kernels": 0.0}

    def timed(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        started = time.perf_counter()
        result = function(*arguments)
        seconds[name] += time.perf_counter() - started
        return result

    analyses = prepare(folder / "logs.parquet", THOMPSON, None, reference="arm 1").analyses[:20]
    analyses[0].warm_up()
    for module in (batch_kernel, prob_best, shares, streams):
        for function in vars(module).values():
            if getattr(function, "_loaded", False):
                function.dispatcher = partial(timed, "kernels", function.dispatcher)
    for analysis in analyses:
        analysis.complete(simulate=partial(timed, "engine", analysis.simulate))
    return seconds["kernels"] / seconds["engine"]


def fleet(folder: Path, experiments: int) -> Iterator[Figure]:
    manifest = write_fleet(folder / "fleet", experiments)
    one, two = run_fleet(manifest, 1), run_fleet(manifest, 2)
    gain, share = one.seconds / two.seconds, two.work["simulate_seconds"] / two.work["busy_seconds"]
    yield Figure(
        f"A fleet of {experiments:,}, whole command, 2 actors against 1",
        f"{gain:.2f}× ({one.seconds:.0f} against {two.seconds:.0f} s)",
        "1.8×",
        gain >= 1.8,
    )
    yield Figure("Actor time in the simulation engine", f"{share:.1%}", "90%", share >= 0.9)
    share *= _compiled_share(manifest.parent)
    yield Figure("The same, less the Python between kernels", f"{share:.1%}", "90%", share >= 0.9)
    each = two.work["driver_seconds"] / two.work["shards"]
    fed = two.work["busy_seconds"] / two.work["driver_seconds"]
    measured = f"{fed:,.0f}, at {1e3 * each:.1f} ms of its CPU for a shard of {each * fed:.1f} s"
    yield Figure("Actors that one driver could feed (a projection)", measured, "1,000", fed >= 1000)
    yield Figure("Experiments per core-hour", f"{experiments / (2 * two.seconds) * 3600:,.0f}")
    memory = f"{two.driver_bytes / 1e6:,.0f} MB driver, {two.all_bytes / 1e6:,.0f} MB all processes"
    yield Figure("Peak resident memory", memory)


def scale(folder: Path, experiments: int) -> Iterator[Figure]:
    """The driver's side of a fleet: little is simulated, so that all else shows."""
    sizes = (experiments, 10 * experiments)
    few, many = (
        run_fleet(write_fleet(folder / f"scale-{size}", size, "simulations = 64"), 2)
        for size in sizes
    )
    growth, memory = many.seconds / few.seconds, many.driver_bytes / 1e6
    work = f"{sizes[1]:,} experiments against {sizes[0]:,}, at B = 64 on 2 actors"
    yield Figure(
        work,
        f"{growth:.1f}× the time ({many.seconds:.0f} against {few.seconds:.0f} s)",
        "10×",
        growth <= 10,
    )
    measured = f"{memory:,.0f} against {few.driver_bytes / 1e6:,.0f} MB"
    yield Figure("The driver's peak memory in those", measured, "2,000 MB", memory < 2000)
    each, shards = many.work["driver_seconds"] / many.work["shards"], many.work["shards"]
    yield Figure(
        f"The driver's CPU for a shard of {sizes[1] / shards:.0f} experiments",
        f"{1e3 * each:.0f} ms",
    )

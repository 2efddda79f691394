"""Whole commands: start-up, and a fleet on Ray."""

import json
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.kernels import THOMPSON
from benchmarks.measuring import Figure, Usage, in_turns, median_error, speed_up, usage
from benchmarks.releases import running_in
from sbi_ray.designs import load_design
from sbi_ray.logs.writing import to_table
from sbi_ray.simulation.made_up import simulate_experiment

COMMAND = [sys.executable, "-m", "sbi_ray"]
DESIGN = 'policy = "thompson"\nuniform_mix = 0.1\n'
# The share of a core that a driver uses while it only waits, however many actors it has.
UPKEEP = """
import time
from sbi_ray.fleet.execution import cluster
with cluster.connect(None, 2):
    time.sleep(3)
    before = time.process_time()
    time.sleep(15)
    spent = time.process_time() - before
print(spent / 15)
"""
EXAMPLES = Path(__file__).parents[2] / "examples"


def start_up(baseline: Path) -> Iterator[Figure]:
    command = [*COMMAND, "analyze", EXAMPLES / "headlines.csv", "--reference=control"]
    command += ["--design", EXAMPLES / "design.toml"]
    theirs, ours, help_ = in_turns(
        *(partial(usage, command, **running_in(release)) for release in (baseline, None)),
        partial(usage, [*COMMAND, "--help"]),
        turns=7,
    )
    work = "`analyze` on `examples/headlines.csv`, beside 0.2.0"
    yield speed_up(work, theirs.seconds, ours.seconds, "s", 1.5)
    yield Figure("`sbi-ray --help`", f"{help_.seconds:.2f} s")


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
    used: Usage
    stages: dict[str, float]
    work: dict[str, float]
    error: float  # the median row's Monte Carlo error, as a share of its width

    @property
    def seconds(self) -> float:
        return self.used.seconds


def run_fleet(
    manifest: Path, workers: int = 2, release: Path | None = None, out: Path | None = None
) -> FleetRun:
    """`release` is a folder that holds another version of the package."""
    out = out or Path(tempfile.mkdtemp(dir=manifest.parent))
    command = [*COMMAND, "run", manifest, f"--out={out}", f"--workers={workers}"]
    used = usage(command, **running_in(release))
    run = out / "runs" / json.loads((out / "latest.json").read_text())["run_id"]
    summary, record = (
        json.loads((run / f"{name}.json").read_text()) for name in ("summary", "run")
    )
    error = median_error(pq.read_table(out / "latest" / "intervals.parquet").to_pylist())
    return FleetRun(used, summary["seconds"], record["work"], error)


def fleet(folder: Path, experiments: int, baseline: Path) -> Iterator[Figure]:
    for release in (baseline, None):  # compiles the kernels
        run_fleet(write_fleet(folder / "few", 6), 1, release)
    manifest = write_fleet(folder / "fleet", experiments)
    before, theirs, after = (run_fleet(manifest, 2, release) for release in (None, baseline, None))
    ours = (before.seconds + after.seconds) / 2
    hourly = [experiments / (2 * seconds) * 3600 for seconds in (ours, theirs.seconds)]
    yield Figure(
        f"A fleet of {experiments:,} on 2 actors, whole command, beside 0.2.0",
        f"{theirs.seconds / ours:.2f}× ({hourly[0]:,.0f} against {hourly[1]:,.0f} a core-hour); "
        f"errors of {after.error:.2%} against {theirs.error:.2%} of the width",
        "1.5×",
        theirs.seconds >= 1.5 * ours,
    )
    each = [run.work["trajectories"] / experiments for run in (after, theirs)]
    yield Figure("Trajectories an experiment", f"{each[0]:,.0f} against {each[1]:,.0f}")
    yield Figure(
        "Our runs before and after 0.2.0's", f"{before.seconds:.0f} and {after.seconds:.0f} s"
    )
    share = after.work["simulate_seconds"] / after.work["busy_seconds"]
    yield Figure("Actor time in drawing and weighing", f"{share:.0%}")
    upkeep = float(usage([sys.executable, "-c", UPKEEP]).printed)
    spent = [run.work["driver_seconds"] for run in (after, theirs)]
    for what, idle in (("in all", 0), (f"less Ray's upkeep, {upkeep:.1%} of a core", upkeep)):
        fed = [
            run.work["busy_seconds"] / (seconds - idle * run.stages["simulating"])
            for run, seconds in zip((after, theirs), spent, strict=True)
        ]
        work = f"Actors that one driver could feed, by its CPU {what}"
        yield Figure(work, f"{fed[0]:,.0f} against {fed[1]:,.0f}", "400", fed[0] >= 400)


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

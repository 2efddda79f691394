"""What one large experiment costs beside a formula, and what further metrics cost."""

import json
import os
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.kernels import THOMPSON
from benchmarks.measuring import Figure, median_error, seconds_each
from benchmarks.processes import COMMAND, DESIGN
from sbi_ray.designs import load_design
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.results.rows import result_rows
from sbi_ray.logs.writing import to_table
from sbi_ray.request import prepare
from sbi_ray.simulation.made_up import simulate_experiment

RATES = [0.05, 0.052, 0.05]
METRICS = ["revenue", "items", "seconds", "bounced"]


class Timed(NamedTuple):
    seconds: float  # of CPU
    rows: list[dict[str, Any]]


def _analyze(log: Path, *options: str) -> Timed:
    (design := log.with_suffix(".toml")).write_text(DESIGN)
    command = [*COMMAND, "analyze", str(log), f"--design={design}", "--reference=arm 1", *options]
    before = os.times()
    printed = subprocess.check_output([*command, "--format=json"])
    return Timed(sum(os.times()[2:4]) - sum(before[2:4]), json.loads(printed))


def _beside_a_formula(work: str, log: Path) -> Figure:
    _analyze(log, "--arm=arm 1", "--simulations=64")  # compiles the kernels
    formula, ours = _analyze(log, "--method=batched_ols"), _analyze(log)
    measured = (
        f"{ours.seconds:,.1f} s of CPU, against {formula.seconds:,.1f} s for `batched_ols`; "
        f"errors of {median_error(ours.rows):.1%} of the width"
    )
    return Figure(work, measured)


def many_arms(folder: Path, arms: int = 30, batches: int = 56) -> Iterator[Figure]:
    rates = list(0.013 * np.random.default_rng(0).lognormal(0, 0.15, arms))
    made_up = simulate_experiment(load_design(THOMPSON), rates, [3000] * batches, name="x", seed=0)
    pq.write_table(to_table(made_up), log := folder / "arms.parquet")
    yield _beside_a_formula(f"{arms} arms, {batches} batches of 3,000", log)


def _unit_rows(rates: list[float], sizes: list[int]) -> dict[str, Any]:
    batched = simulate_experiment(load_design(THOMPSON), rates, sizes, name="units", seed=0)
    rng, arms = np.random.default_rng(0), np.arange(len(rates))
    cells = zip(batched.counts, batched.reward.sums.astype(int), strict=True)
    arm, outcome = np.hstack(
        [
            rng.permutation(
                [arms.repeat(n), np.concatenate(list(map(_ones_first, n, won)))], axis=1
            )
            for n, won in cells
        ]
    )
    batch = np.repeat(range(len(sizes)), sizes)
    return {"arm": np.array(batched.arms)[arm], "outcome": outcome, "batch": batch}


def _ones_first(size: int, ones: int) -> Any:
    return (np.arange(size) < ones).astype(int)


def single_units(folder: Path, units: int = 50_000) -> Iterator[Figure]:
    """Small batches stand in for updates after every unit."""
    rows = _unit_rows(RATES, [units // 500] * 500)
    pq.write_table(pa.table(rows).drop_columns("batch"), log := folder / "units.parquet")
    yield _beside_a_formula(f"{units:,} single units, 3 arms", log)


def _analyse(analysis: Analysis) -> None:
    fresh = Analysis(analysis.experiment, analysis.design, analysis.settings)
    result_rows(fresh, fresh.complete())


def further_metrics(folder: Path) -> Iterator[Figure]:
    """Revenue and items follow the reward closely, a bounce hardly, and seconds not at all."""
    for name, sizes in {"14 batches": [5000] * 14, "336 batches": [1000] * 336}.items():
        rows, rng = _unit_rows([*RATES, 0.048], sizes), np.random.default_rng(1)
        bought, units = rows["outcome"], sum(sizes)
        rows |= {
            "revenue": bought * rng.lognormal(3, 0.8, units),
            "items": bought * (1 + rng.poisson(1, units)),
            "seconds": rng.gamma(4, 10, units),
            "bounced": (1 - bought) * (rng.random(units) < 0.4),
        }
        pq.write_table(pa.table(rows), log := folder / "metrics.parquet")
        commands = [
            partial(_analyze, log, *(f"--metric={one}" for one in own)) for own in ([], METRICS)
        ]
        yield _five_and_one(f"{name}, whole command", *seconds_each(*commands, repeats=4))
        analyses = (
            prepare(log, THOMPSON, None, reference="arm 1", metric=asked).analyses[0]
            for asked in ([], METRICS)
        )
        times = seconds_each(*(partial(_analyse, own) for own in analyses))
        yield _five_and_one(f"{name}, the analysis alone", *times)


def _five_and_one(work: str, one: float, five: float) -> Figure:
    measured = f"{five / one:.2f}× the time ({five:.2f} against {one:.2f} s)"
    return Figure(f"Five metrics against one, {work}", measured, "at most 2×", five <= 2 * one)

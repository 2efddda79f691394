"""Reading unit rows: time should grow in step with the rows, and memory not at all."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.measuring import Figure, growth, usage

BLOCK_ROWS = 250_000
DAYS = 14
# Each case's column for time, and its options.
CASES: dict[str, tuple[str, dict[str, str]]] = {
    "with a batch column": ("batch", {}),
    "with timestamps, cut by day": ("timestamp", {"period": "day"}),
    "with timestamps, unit by unit": ("timestamp", {}),
}
READ = """
import json, pathlib, sys, time
from sbi_ray.logs import ReadOptions
from sbi_ray.logs import read_experiments
options, started = ReadOptions(**json.loads(sys.argv[2])), time.perf_counter()
(experiment,) = read_experiments([pathlib.Path(sys.argv[1])], options=options)
print(experiment.horizon, time.perf_counter() - started)
"""


def write_units(path: Path, rows: int, column: str) -> None:
    """Units of four arms over two weeks, in no order."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for start in range(0, rows, BLOCK_ROWS):
            size = min(BLOCK_ROWS, rows - start)
            seconds = rng.integers(0, DAYS * 86_400, size)
            times = pa.array(seconds + 1_735_689_600, pa.timestamp("s", "UTC"))
            block = {
                column: seconds // 86_400 + 1 if column == "batch" else times,
                "arm": pa.array(list("ABCD")).take(rng.integers(0, 4, size)),
                "outcome": rng.binomial(1, 0.05, size),
            }
            options = pyarrow.csv.WriteOptions(include_header=not start, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(block), file, options)


def _read(path: Path, rows: int, options: dict[str, str]) -> tuple[float, int]:
    """Seconds and peak resident bytes, in a fresh process."""
    used = usage([sys.executable, "-c", READ, path, json.dumps(options)])
    units, seconds = used.printed.split()
    if int(units) != rows:
        raise SystemExit(f"{path} was not read in full")
    return float(seconds), used.peak_bytes


def reading(folder: Path, sizes: tuple[int, int] = (5_000_000, 50_000_000)) -> Iterator[Figure]:
    path, (few, many) = folder / "units.csv", sizes
    for case, (column, options) in CASES.items():
        measured = []
        for rows in sizes:
            write_units(path, rows, column)
            measured.append(_read(path, rows, options))
            path.unlink()
        (short, small), (long, large) = measured
        work = f"Reading {many / 1e6:g} against {few / 1e6:g} million CSV rows {case}"
        linear = 1.2 * many / few
        yield Figure(
            f"{work}: time",
            f"{long / short:.1f}× ({long:.1f} against {short:.1f} s)",
            f"at most {linear:g}×",
            long / short <= linear,
        )
        yield growth(f"{work}: peak memory", small, large)

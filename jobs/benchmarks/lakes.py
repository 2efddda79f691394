"""Made-up logs of a company's size: a row for each unit, with its id and several metrics."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

GROUP_ROWS, DAYS = 500_000, 14
ARMS = pa.array(["control", "b", "c"])
# Beside the reward, `converted`.
METRICS = ["revenue", "orders", "items", "clicks", "seconds", "pages", "bounced", "returned"]


def _units(rng: np.random.Generator, first: int, size: int) -> dict[str, object]:
    bought = rng.random(size) < 0.05
    orders = bought * (1 + rng.poisson(0.3, size))
    return {
        # An odd multiplier scatters the ids, and keeps them apart.
        "user_id": (np.arange(first, first + size) * 2_654_435_761) % 2**40 + 1,
        "variant": ARMS.take(rng.integers(0, len(ARMS), size)),
        "converted": bought.astype(np.int64),
        "revenue": (orders * rng.lognormal(3, 0.8, size)).round(2),
        "orders": orders,
        "items": orders * rng.integers(1, 4, size),
        "clicks": rng.poisson(2, size),
        "seconds": rng.gamma(4, 10, size).round(1),
        "pages": 1 + rng.poisson(3, size),
        "bounced": (rng.random(size) < 0.4).astype(np.int64),
        "returned": (rng.random(size) < 0.2).astype(np.int64),
    }


def _one_experiment(rows: int) -> Iterator[pa.Table]:
    rng = np.random.default_rng(0)
    for first in range(0, rows, GROUP_ROWS):
        size = min(GROUP_ROWS, rows - first)
        yield pa.table({"day": rng.integers(1, DAYS + 1, size)} | _units(rng, first, size))


def write_experiment(path: Path, rows: int) -> Path:
    """One even split over two weeks, in no order, as CSV or Parquet by the name."""
    schema = next(_one_experiment(1)).schema
    is_csv = path.suffix == ".csv"
    with (pyarrow.csv.CSVWriter if is_csv else pq.ParquetWriter)(path, schema) as writer:
        for table in _one_experiment(rows):
            writer.write_table(table)
    return path


def write_day(folder: Path, day: int, rows: int, experiments: int) -> None:
    """A day's file, with all experiments mixed."""
    rng, names = np.random.default_rng(day), pa.array(f"test-{n:05}" for n in range(experiments))
    units = _units(rng, day * rows, rows)
    columns = {"experiment": names.take(rng.integers(0, experiments, rows))}
    columns |= {"day": pa.repeat(date(2025, 1, 1) + timedelta(day), rows)}
    columns |= {name: units[name] for name in ("user_id", "variant", "converted", "revenue")}
    folder.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), folder / f"day-{day:03}.parquet", GROUP_ROWS)

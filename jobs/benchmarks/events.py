"""Joining assignments to events: the whole command, beside DuckDB's own join."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measuring import Figure, in_turns, usage
from benchmarks.processes import COMMAND

ROWS, DAYS, MOST_BYTES = 10_000_000, 14, 2e9
METRICS = """
[metrics.bought]
events = "events.parquet"
where = "event=purchase"
take = "any"
window = "7d"

[metrics.revenue]
events = "events.parquet"
where = "event=purchase"
take = "sum"
value = "amount"
window = "7d"
"""
# First assignments, without the units in two arms, and the same metrics by day and arm.
LIMIT = """
import duckdb
connection = duckdb.connect(config={"autoinstall_known_extensions": False})
print(connection.sql('''
    WITH units AS (
        SELECT user_id, min(assigned_at) AS assigned_at, min(variant) AS variant
        FROM 'assignments.parquet' GROUP BY user_id HAVING min(variant) = max(variant)
    ), outcomes AS (
        SELECT units.user_id, assigned_at::DATE AS day, variant,
            (count(ts) > 0)::INT AS bought, coalesce(sum(amount), 0) AS revenue
        FROM units LEFT JOIN (FROM 'events.parquet' WHERE event = 'purchase') AS events
            ON events.user_id = units.user_id
            AND ts >= assigned_at AND ts < assigned_at + INTERVAL 7 DAY
        GROUP BY ALL
    )
    SELECT day, variant, count(*), sum(bought), avg(revenue), var_samp(revenue)
    FROM outcomes GROUP BY ALL
''').fetchall())
"""


def _write(folder: Path, rows: int, purchases: float) -> None:
    """One assignment in twenty repeats a unit. `purchases` is their share of the events."""
    rng, start = np.random.default_rng(0), np.datetime64("2026-03-02", "us")
    ids = rng.permutation(rows) % (rows * 19 // 20) + 1
    times = start + np.sort(rng.integers(0, DAYS * 86_400 * 10**6, rows))
    arms = pa.array(["control", "b"]).take(ids % 2)
    pq.write_table(
        pa.table({"user_id": ids, "assigned_at": times, "variant": arms}),
        folder / "assignments.parquet",
    )
    of = rng.integers(0, rows, rows)
    lags = (rng.exponential(3, rows) * 86_400e6).astype(np.int64)
    kinds = pa.array(["view", "purchase"]).take((rng.random(rows) < purchases) * 1)
    events = {
        "user_id": ids[of],
        "ts": times[of] + lags,
        "event": kinds,
        "amount": rng.gamma(2, 20, rows).round(2),
    }
    pq.write_table(pa.table(events).sort_by("ts"), folder / "events.parquet")


def joining(folder: Path) -> Iterator[Figure]:
    (folder / "events.toml").write_text(METRICS)
    command = [*COMMAND, "analyze", "assignments.parquet", "--events=events.toml", "--period=day"]
    command += [
        "--design=uniform",
        "--reference=control",
        "--column=outcome=bought",
        "--metric=revenue",
    ]
    tasks = [partial(usage, one, cwd=folder) for one in (command, [sys.executable, "-c", LIMIT])]
    _write(folder, 10_000, 0.3)
    tasks[0]()  # compiles the kernels
    for purchases in (0.3, 1):
        _write(folder, ROWS, purchases)
        ours, limit = in_turns(*tasks)
        yield Figure(
            f"`analyze --events`: {ROWS:,} assignments and as many events, {purchases:.0%} of "
            "them purchases",
            f"{ours.seconds / limit.seconds:.2f}× DuckDB's time ({ours.seconds:.1f} against "
            f"{limit.seconds:.1f} s); "
            f"{ours.peak_bytes / 1e6:,.0f} against {limit.peak_bytes / 1e6:,.0f} MB",
            "at most 2×, within 2 GB",
            ours.seconds <= 2 * limit.seconds and ours.peak_bytes <= MOST_BYTES,
        )

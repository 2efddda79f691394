"""Timing things side by side."""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple


class Figure(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def seconds_each(*tasks: Callable[[], object], repeats: int = 7) -> list[float]:
    """Best times. The tasks take turns, so that a busy machine's slow spells fall on all."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(repeats):
        for task, own in zip(tasks, times, strict=True):
            started = time.perf_counter()
            task()
            own.append(time.perf_counter() - started)
    return [min(own) for own in times]


def speed_up(work: str, baseline: float, ours: float, unit: str, target: float) -> Figure:
    ratio = baseline / ours
    measured = f"{ratio:,.1f}× ({baseline:,.1f} against {ours:,.2f} {unit})"
    return Figure(work, measured, f"{target:,}×", ratio >= target)


def median_error(rows: Iterable[Mapping[str, Any]]) -> float:
    """Of result rows' Monte Carlo errors, as shares of their widths."""
    shares: list[float] = [
        row["monte_carlo_error"] / (row["upper"] - row["lower"])
        for row in rows
        if row["monte_carlo_error"] is not None
    ]
    return statistics.median(shares)

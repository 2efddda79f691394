"""Timing things side by side."""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import psutil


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


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int  # resident, of the process itself
    worker_bytes: int  # of the largest of any Ray workers
    processor_seconds: float  # of the process itself
    printed: bytes


def usage(command: Sequence[object], **options: Any) -> Usage:
    """Memory is sampled, as the peak that the system reports can include that of the parent."""
    with tempfile.TemporaryFile() as printed, tempfile.TemporaryFile() as said:
        started, peak, workers, processor = time.perf_counter(), 0, 0, 0.0
        process = psutil.Popen(list(map(str, command)), stdout=printed, stderr=said, **options)
        for look in count():
            with suppress(psutil.Error):
                peak, processor = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
                family = process.children(recursive=True) if look % 25 == 0 else ()
                sizes = (one.memory_info().rss for one in family if one.name().startswith("ray::"))
                workers = max([workers, *sizes])
            if process.poll() is not None:
                break
            time.sleep(0.02)
        seconds = time.perf_counter() - started
        printed.seek(0)
        said.seek(0)
        if process.returncode:
            raise SystemExit(f"{command} failed: {said.read().decode()}")
        return Usage(seconds, peak, workers, processor, printed.read())


def in_turns(*tasks: Callable[[], Usage], turns: int = 2) -> list[Usage]:
    """Each task's fastest run."""
    runs = [[task() for task in tasks] for _ in range(turns)]
    return list(map(min, zip(*runs, strict=True)))


def growth(work: str, small: int, large: int, most: float = 1.25) -> Figure:
    measured = f"{large / small:.2f}× ({large / 1e6:,.0f} against {small / 1e6:,.0f} MB)"
    return Figure(work, measured, f"at most {most}×", large <= most * small)


def speed_up(work: str, baseline: float, ours: float, unit: str, target: float) -> Figure:
    ratio = baseline / ours
    measured = f"{ratio:,.1f}× ({baseline:,.1f} against {ours:,.3g} {unit})"
    return Figure(work, measured, f"{target:,}×", ratio >= target)


def median_error(rows: Iterable[Mapping[str, Any]]) -> float:
    """Of result rows' Monte Carlo errors, as shares of their widths."""
    shares: list[float] = [
        row["monte_carlo_error"] / (row["upper"] - row["lower"])
        for row in rows
        if row["monte_carlo_error"] is not None
    ]
    return statistics.median(shares)

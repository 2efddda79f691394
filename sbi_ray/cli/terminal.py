"""Messages and progress, on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from itertools import islice
from typing import TYPE_CHECKING

from sbi_ray.report.escaping import for_terminal

if TYPE_CHECKING:
    from sbi_ray.core.experiment import Experiment

_SECONDS_BETWEEN_LINES = 10
_MOST_READINGS = 20


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def say(text: str) -> None:
    print(for_terminal(text), file=sys.stderr, flush=True)


def say_how_read(experiments: Iterable["Experiment"]) -> None:
    """A line for each way in which the experiments' logs were read."""
    names: dict[str, list[str]] = {}
    for experiment in experiments:
        if experiment.reading:
            names.setdefault(experiment.reading, []).append(experiment.name)
    for reading, (first, *others) in islice(names.items(), _MOST_READINGS):
        say(f"Read: {first}{f' and {len(others):,} more' if others else ''}: {reading}")
    if len(names) > _MOST_READINGS:
        say(f"... and {len(names) - _MOST_READINGS:,} more ways, which the report gives.")


@contextmanager
def progress(description: str) -> Iterator[Callable[[float, float], None]]:
    """Give `update(done, total)`: a bar in a terminal, a line now and then in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(description, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return

    last_line = time.monotonic()

    def update(done: float, total: float) -> None:
        nonlocal last_line
        if total and time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            say(f"{description}: {min(done / total, 1):.0%}")

    yield update

"""Messages, on standard error."""

from collections.abc import Iterable
from enum import StrEnum
from itertools import islice

from sbi_ray.waiting.progress import say as say

_MOST_READINGS = 20


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class VerdictFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    MARKDOWN = "markdown"


def say_how_read(readings: Iterable[tuple[str, str]]) -> None:
    """A line for each way in which logs were read, from each experiment's id and its reading."""
    names: dict[str, list[str]] = {}
    for experiment, reading in readings:
        if reading:
            names.setdefault(reading, []).append(experiment)
    for reading, (first, *others) in islice(names.items(), _MOST_READINGS):
        say(f"Read: {first}{f' and {len(others):,} more' if others else ''}: {reading}")
    if len(names) > _MOST_READINGS:
        say(f"... and {len(names) - _MOST_READINGS:,} more ways, which the report gives.")

"""Messages, on standard error."""

from collections.abc import Iterable
from enum import StrEnum
from itertools import islice
from typing import TYPE_CHECKING

from sbi_ray.waiting.progress import say as say

if TYPE_CHECKING:
    from sbi_ray.core.experiment import Experiment

_MOST_READINGS = 20


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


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

"""Messages and progress, on standard error."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from itertools import islice
from typing import TYPE_CHECKING

from sbi_ray.waiting.progress import say as say
from sbi_ray.waiting.progress import watching

if TYPE_CHECKING:
    from sbi_ray.core.experiment import Experiment
    from sbi_ray.fleet.jobs import Job

_STAGE_IN_CORE_SECONDS = "Simulating"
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


@contextmanager
def progress(
    description: str, jobs: Sequence["Job"] = (), workers: int | None = None
) -> Iterator[Callable[[float, float], None]]:
    """Give `update(done, total)` for a stage of a run."""
    with watching(description, bar_at_once=True) as watch:
        awaits_cost = description == _STAGE_IN_CORE_SECONDS

        def update(done: float, total: float) -> None:
            nonlocal awaits_cost
            if awaits_cost:
                from sbi_ray.fleet.execution.cluster import cluster_cpus
                from sbi_ray.waiting.forecasts import as_flag, of_run

                awaits_cost = False
                watch.expect(of_run(total - done, cluster_cpus(), workers, as_flag, jobs))
            watch(done, total)

        yield update

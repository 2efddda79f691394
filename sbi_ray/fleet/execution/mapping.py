"""A `map` that runs on Ray, for studies whose tasks are independent."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from sbi_ray.calibration.trials import Map
from sbi_ray.errors import RunError
from sbi_ray.fleet.execution import cluster
from sbi_ray.fleet.planning.workload import Call


def _crashed() -> NoReturn:
    raise RunError("A task killed its worker again and again. Check any custom policy, and memory.")


@contextmanager
def ray_map(address: str | None, workers: int | None) -> Iterator[Map]:
    with cluster.connect(address, workers):
        from sbi_ray.fleet.execution.tasks import (
            run_calls,  # imports Ray, which must follow `connect`
        )

        def map_(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
            calls = (Call(function, (item,), _crashed) for item in items)
            # A private Ray has only `workers` CPUs anyway.
            return run_calls(calls, at_once=workers if address else None)

        yield map_

"""A `map` that runs on Ray, for studies whose tasks are independent."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from sbi_ray.calibration.trials import Map
from sbi_ray.fleet import cluster

_TASKS_PER_CPU = 4  # enough in flight that one slow task does not idle the others


@contextmanager
def ray_map(address: str | None, workers: int | None) -> Iterator[Map]:
    """Results come in order. Ray itself runs again the tasks of a lost worker."""
    with cluster.connect(address, workers):
        import ray  # must follow cluster.connect
        from ray.exceptions import RayError

        from sbi_ray.fleet.tasks import task_error

        call = ray.remote(runtime_env={"env_vars": cluster.ONE_THREAD})(_call)

        room = workers if address and workers else _TASKS_PER_CPU * max(cluster.cluster_cpus(), 1)

        def map_(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
            stored = ray.put(function)
            running: deque[Any] = deque()
            try:
                for item in items:
                    running.append(call.remote(stored, item))
                    if len(running) >= room:
                        yield ray.get(running.popleft())
                while running:
                    yield ray.get(running.popleft())
            except RayError as error:
                raise task_error(error) from None

        yield map_


def _call(function: Callable[[Any], Any], item: Any) -> Any:
    return function(item)

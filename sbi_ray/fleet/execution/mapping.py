"""Where `calibrate`, `plan` and `run` do their work, and a `map` that sends tasks there.

`tasks` and `pool` are imported only inside functions, as Ray's import must follow its start.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, NoReturn

from sbi_ray.errors import RunError
from sbi_ray.fleet.execution import cluster
from sbi_ray.fleet.planning.calls import Call
from sbi_ray.local import available_cores, thread_map

if TYPE_CHECKING:
    from sbi_ray.calibration.trials import Map
    from sbi_ray.fleet.execution.pool import Pool


@dataclass(frozen=True)
class Compute:
    """The CPUs that a user asked for: this process's threads, a private Ray, or a Ray cluster.

    It holds no connection, so it can be handed to the process that drives Ray.
    """

    workers: int | None = None  # None: all that there are
    address: str | None = None  # of a cluster to join
    ray: bool = False  # without an address, whether to start a private Ray in place of threads

    @property
    def on_ray(self) -> bool:
        return bool(self.ray or self.address)

    @property
    def local_cores(self) -> int:
        """How many of this machine's cores the work may use."""
        return min(self.workers or available_cores(), available_cores())

    def cluster_cpus(self) -> int | None:
        """How many CPUs the cluster at `address` has now, once joined. None without an address."""
        return cluster.cluster_cpus() if self.address else None

    @contextmanager
    def started(self) -> Iterator["Map"]:
        """Start the threads, or start or join Ray, and give a `map` whose results come in order."""
        if self.on_ray:
            with cluster.connect(self.address, self.workers):
                yield self._map_on_ray
        else:
            with thread_map(self.workers) as map_:
                yield map_

    def _map_on_ray(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        from sbi_ray.fleet.execution.tasks import run_calls

        crashed = _crashed("Check any custom policy, and memory.")
        calls = (Call(function, (item,), crashed) for item in items)
        # A private Ray has only `workers` CPUs anyway.
        return run_calls(calls, at_once=self.workers if self.address else None)

    @contextmanager
    def between_steps(
        self, report: Callable[[], None] = lambda: None
    ) -> Iterator[Callable[[], None] | None]:
        """Give a function for tasks to call between their steps, or None on Ray.

        It calls `report` or, once this block is left, ends the task. A thread cannot be killed, so
        Ctrl-C would otherwise wait for every task that has begun. Ray's workers can be killed, and
        cannot call back.
        """
        stopped = threading.Event()

        def report_or_stop() -> None:
            if stopped.is_set():
                raise CancelledError
            report()

        try:
            yield None if self.on_ray else report_or_stop
        finally:
            stopped.set()


class RayWhenNeeded:
    """A run's Ray. A private one takes seconds to start, which an unchanged night is spared.

    On a cluster, reading and the report are tasks, which hold no CPU for longer than they need it.
    A private Ray's actors do all the work, as each further process takes seconds to start.
    """

    def __init__(self, compute: Compute, stack: ExitStack) -> None:
        self.compute, self._stack = compute, stack
        self._private: Pool | None = None
        if compute.address:  # a wrong one should be told of on any night
            stack.enter_context(compute.started())

    def stop(self) -> None:
        self._stack.close()

    @contextmanager
    def pool(self) -> Iterator["Pool"]:
        if not (self.compute.address or self._private):
            self._stack.enter_context(self.compute.started())
        from sbi_ray.fleet.execution.pool import Pool

        if self.compute.address:
            with Pool() as pool:
                yield pool
        else:
            self._private = self._private or self._stack.enter_context(Pool())
            yield self._private

    def run(self, calls: Iterable[Call], cores: int | None = None) -> Iterator[Any]:
        if (first := next(calls := iter(calls), None)) is None:
            return
        calls, workers = chain([first], calls), self.compute.workers
        if not self.compute.address:
            with self.pool() as pool:
                yield from pool.run(calls, self.compute.local_cores)
            return
        from sbi_ray.fleet.execution.tasks import TASKS_PER_CPU, run_calls

        # With --workers, tasks ask an autoscaler for no more than the simulation will.
        at_once = workers and max(workers, TASKS_PER_CPU * cluster.cluster_cpus())
        yield from run_calls(calls, at_once, cores)

    def map_on_this_node(
        self, function: Callable[[Any], Any], items: Iterable[Any]
    ) -> Iterator[Any]:
        """A `map` over this machine's cores.

        It needs no free CPU of the cluster, so it neither waits for a node nor asks for one.
        """
        if (cores := self.compute.local_cores) == 1:
            return map(function, items)
        crashed = _crashed("Give the driver more memory.")
        return self.run((Call(function, (item,), crashed, local=True) for item in items), cores)


def _crashed(remedy: str) -> Callable[[], NoReturn]:
    def fail() -> NoReturn:
        raise RunError(f"A task killed its worker again and again. {remedy}")

    return fail

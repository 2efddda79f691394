"""Trying designs on made-up experiments, on threads or on Ray."""

import threading
from concurrent.futures import CancelledError
from contextlib import ExitStack

from sbi_ray.fleet.execution.cluster import cluster_cpus
from sbi_ray.fleet.execution.mapping import ray_map
from sbi_ray.local import check_workers, thread_map
from sbi_ray.planner.study import Finding, Study
from sbi_ray.waiting.audience import Audience
from sbi_ray.waiting.plans import Workload


def findings_of(
    study: Study, audience: Audience, *, on_ray: bool, address: str | None, workers: int | None
) -> list[Finding]:
    check_workers(workers)
    workload, stopped = Workload(study), threading.Event()

    def end_if_stopped() -> None:
        if stopped.is_set():  # or Ctrl-C would wait for the rest of each thread's group
            raise CancelledError

    with ExitStack() as stack:
        map_ = stack.enter_context(ray_map(address, workers) if on_ray else thread_map(workers))
        stack.callback(stopped.set)
        if watch := stack.enter_context(audience.watching("Planning")):
            cpus = cluster_cpus() if address else None
            watch.expect(workload.forecast(audience.spell, workers, on_ray, cpus))

        def report(position: int, analysed: int) -> None:
            if watch:
                watch(*workload.progress(position, analysed))

        return study.run(map_, report, None if on_ray else end_if_stopped)

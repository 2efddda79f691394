"""Carrying out calls as Ray tasks, a bounded number at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import ray
from ray.exceptions import (
    LocalRayletDiedError,
    NodeDiedError,
    ObjectLostError,
    OutOfMemoryError,
    RayError,
    RayTaskError,
    WorkerCrashedError,
)
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from sbi_ray.designs.time_limit import EXPENDABLE
from sbi_ray.errors import InputError, RunError
from sbi_ray.fleet.execution.cluster import ONE_THREAD, cluster_cpus
from sbi_ray.fleet.execution.shards import BLAME_FOR_A_LOST_NODE, MOST_DEATHS
from sbi_ray.fleet.planning.calls import Call
from sbi_ray.local import available_cores
from sbi_ray.redaction import redacted

TASKS_PER_CPU = 4
WORKER_ENVIRONMENT = {"env_vars": ONE_THREAD | {EXPENDABLE: "1"}}
# An autoscaler adds nodes only for tasks that wait, so on a small cluster many must.
_TASKS_TO_SCALE_UP = 1000
# The arguments of the tasks under way stay in the object store of the driver's node.
_MOST_BYTES_SENT = 256 << 20
_SECONDS_BETWEEN_LOOKS = 5.0  # for lost nodes, while a result is awaited


class _Attempt(NamedTuple):
    reference: Any
    nodes_lost: frozenset[str]  # as far as was known when it began


class _Nodes:
    def __init__(self) -> None:
        self._lost_before, self.lost = _dead_nodes(), frozenset[str]()

    def look(self) -> frozenset[str]:
        """The ids of those that were lost since the calls began."""
        self.lost = frozenset(_dead_nodes() - self._lost_before)
        return self.lost

    @property
    def selector(self) -> dict[str, str]:
        """Any node that is left. Ray queues tasks by their options, and asks for only as many
        workers as a queue has tasks. Requests to a lost node hang, and the end of their queue with
        them, so later tasks need a queue of their own."""
        return {"ray.io/node-id": f"!in({','.join(sorted(self.lost))})"} if self.lost else {}


def _dead_nodes() -> set[str]:
    return {node["NodeID"] for node in ray.nodes() if not node["Alive"]}


def _apply(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def run_calls(
    calls: Iterable[Call], at_once: int | None = None, cores: int | None = None
) -> Iterator[Any]:
    """Of the local calls, at most `cores` run together, and of the others `at_once`."""
    # Retries are ours: unless it has none, Ray tries a task that runs out of memory for ever.
    task: Any = ray.remote(runtime_env=WORKER_ENVIRONMENT, max_retries=0)(_apply)
    # Local files are only on the driver's node, which on a cluster often offers Ray no CPU.
    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)

    def submit(call: Call) -> _Attempt:
        if call.local:
            placed = task.options(num_cpus=0, scheduling_strategy=here)
        else:
            placed = task.options(num_cpus=1, label_selector=nodes.selector or None)
        return _Attempt(placed.remote(call.function, *call.arguments), nodes.lost)

    at_once = at_once or max(TASKS_PER_CPU * cluster_cpus(), _TASKS_TO_SCALE_UP)
    room, sent, nodes = {True: cores or available_cores(), False: at_once}, 0, _Nodes()
    running: deque[tuple[Call, _Attempt]] = deque()
    for call in calls:
        while len(running) >= room[call.local] or (running and sent + call.size > _MOST_BYTES_SENT):
            sent -= running[0][0].size
            yield _result(*running.popleft(), submit, nodes)
        running.append((call, submit(call)))
        sent += call.size
    while running:
        yield _result(*running.popleft(), submit, nodes)


def _result(call: Call, first: _Attempt, submit: Callable[[Call], _Attempt], nodes: _Nodes) -> Any:
    attempts, deaths = [first], 0.0
    while deaths < MOST_DEATHS:
        attempts = attempts or [submit(call)]
        references = [attempt.reference for attempt in attempts]
        if not (done := ray.wait(references, timeout=_SECONDS_BETWEEN_LOOKS)[0]):
            # Ray waits six minutes for a task on a node that is cut off, long after it has declared
            # the node dead. It does not say where a task is, so a second one races the first.
            if not call.local and nodes.look() - attempts[-1].nodes_lost:
                attempts.append(submit(call))
            continue
        try:
            return ray.get(done[0])
        except (WorkerCrashedError, OutOfMemoryError):
            deaths += 1
        except (NodeDiedError, LocalRayletDiedError, ObjectLostError):
            deaths += BLAME_FOR_A_LOST_NODE
        except RayError as error:
            raise task_error(error) from None
        del attempts[references.index(done[0])]
    return call.crashed()


def task_error(error: RayError) -> Exception:
    """What to tell the user of an error that a worker raised, or that Ray did."""
    cause = error.cause if isinstance(error, RayTaskError) else error
    if isinstance(cause, InputError | RunError):
        return cause
    said = " ".join(redacted(str(cause)).split())[-600:]
    return RunError(
        "A Ray worker failed. Check that every node has this version of sbi-ray, then run the "
        f"same command again. It said: {type(cause).__name__}: {said}"
    )

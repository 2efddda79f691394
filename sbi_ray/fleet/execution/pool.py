"""Long-lived Ray actors that may come and go, with a bounded number of shards in flight on each."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import ray
from ray.exceptions import (
    ActorDiedError,
    ActorUnavailableError,
    OutOfMemoryError,
    RayActorError,
    RayError,
)

from sbi_ray.errors import RunError
from sbi_ray.fleet.engine import engine_version
from sbi_ray.fleet.execution.shards import BLAME_FOR_A_LOST_NODE, MOST_DEATHS, Chore, Reply, Shard
from sbi_ray.fleet.execution.tasks import WORKER_ENVIRONMENT, task_error
from sbi_ray.fleet.execution.worker import Worker
from sbi_ray.fleet.planning.calls import Call

# One runs while the next is on its way, so an actor never waits for the driver.
SHARDS_IN_FLIGHT = 2
_CALLS_AHEAD = 4  # for each actor; their arguments and results wait in the driver's memory
_LOSSES = (RayActorError, OutOfMemoryError, ray.exceptions.ObjectLostError)


class Answered(NamedTuple):
    shard: Shard
    reply: Reply | None  # None if its actor died
    blame: float = 0.0  # for that death, from 0 to 1


@dataclass(eq=False)
class _Actor:
    handle: Any
    calls: deque[tuple[Any, Shard | None]] = field(default_factory=deque)
    idle_since: float = field(default_factory=time.monotonic)


class Pool:
    def __init__(self, worker: type = Worker) -> None:
        self._class: Any = ray.remote(num_cpus=1, runtime_env=WORKER_ENVIRONMENT)(worker)
        # An actor gets work only once it has answered: on a cluster it may be awaiting a node.
        self._starting: set[_Actor] = set()
        self._by_load: list[set[_Actor]] = [set() for _ in range(SHARDS_IN_FLIGHT + 1)]
        # Only each actor's oldest call is waited for, as its calls finish in order.
        self._awaited: dict[Any, _Actor] = {}
        self.in_flight = self.most_ready = self.deaths = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for actor in self._starting.union(*self._by_load):
            self._remove(actor)

    @property
    def ready(self) -> int:
        return sum(map(len, self._by_load))

    @property
    def has_room(self) -> bool:
        return any(self._by_load[:SHARDS_IN_FLIGHT])

    def grow_to(self, size: int) -> None:
        """Actors that find no CPU wait for one, which is what makes an autoscaler add nodes."""
        for _ in range(size - self.ready - len(self._starting)):
            self._starting.add(actor := _Actor(self._class.remote()))
            self._call(actor, actor.handle.ready.remote(), None)

    def release_idle(self, seconds: float) -> None:
        """A node that holds an actor is never scaled down, so those not needed must go."""
        now = time.monotonic()
        for actor in self._starting | self._by_load[0]:
            if now - actor.idle_since > seconds:
                self._remove(actor)

    def submit(self, shard: Shard) -> None:
        """Give the shard to the least busy actor. There must be room."""
        actor = next(actors for actors in self._by_load[:SHARDS_IN_FLIGHT] if actors).pop()
        self._call(actor, actor.handle.work.remote(shard), shard)
        self._by_load[len(actor.calls)].add(actor)
        self.in_flight += 1

    def wait(self, seconds: float) -> list[Answered]:
        """Wait at most so long for some actor to answer or die."""
        if not (calls := list(self._awaited)):
            time.sleep(seconds)  # Ray would return at once
            return []
        if not ray.wait(calls, timeout=seconds)[0]:
            return []
        # A wait costs time for every call in flight, so one is made to serve many replies.
        answered, _ = ray.wait(calls, num_returns=len(calls), timeout=0)
        return [outcome for call in answered for outcome in self._collect(call)]

    def run(self, calls: Iterable[Call], size: int) -> Iterator[Any]:
        """Carry out calls on so many actors, and yield their results in order."""
        numbered, unsent = enumerate(calls), deque[Shard]()
        awaited: dict[int, Call] = {}
        results: dict[int, Any] = {}
        while True:
            while len(awaited) < _CALLS_AHEAD * size and (upcoming := next(numbered, None)):
                number, call = upcoming
                awaited[number] = call
                unsent.append(Chore(number, call.function, call.arguments))
            if not awaited:
                return
            if (first := next(iter(awaited))) in results:
                del awaited[first]
                yield results.pop(first)
                continue
            self.grow_to(size)
            while unsent and self.has_room:
                self.submit(unsent.popleft())
            for chore, reply, blame in self.wait(1):
                assert isinstance(chore, Chore)
                if reply:
                    results[chore.number] = reply.result
                elif chore.deaths + blame < MOST_DEATHS:
                    unsent.appendleft(chore._replace(deaths=chore.deaths + blame))
                else:
                    results[chore.number] = awaited[chore.number].crashed()

    def _call(self, actor: _Actor, call: Any, shard: Shard | None) -> None:
        actor.calls.append((call, shard))
        self._awaited[actor.calls[0][0]] = actor

    def _collect(self, call: Any) -> list[Answered]:
        actor = self._awaited[call]
        try:
            reply = ray.get(call)
        except _LOSSES as error:
            if isinstance(error, ActorDiedError) and error.actor_init_failed:
                raise task_error(error) from None
            return self._bury(actor, _blame(error))
        except RayError as error:
            raise task_error(error) from None
        self._unfile(actor)
        _, shard = actor.calls.popleft()
        actor.idle_since = time.monotonic()
        self._by_load[len(actor.calls)].add(actor)
        if actor.calls:
            self._awaited[actor.calls[0][0]] = actor
        if shard is not None:
            self.in_flight -= 1
            return [Answered(shard, reply)]
        if reply != engine_version():
            raise RunError("A node has another version of sbi-ray. Install the same on all.")
        self.most_ready = max(self.most_ready, self.ready)
        return []

    def _bury(self, actor: _Actor, blame: float) -> list[Answered]:
        shards = [shard for _, shard in actor.calls if shard is not None]
        self._remove(actor)
        self.deaths += 1
        self.in_flight -= len(shards)
        return [Answered(shard, None, blame * (shard is shards[0])) for shard in shards]

    def _unfile(self, actor: _Actor) -> None:
        self._starting.discard(actor)
        self._by_load[len(actor.calls)].discard(actor)
        if actor.calls:
            del self._awaited[actor.calls[0][0]]

    def _remove(self, actor: _Actor) -> None:
        self._unfile(actor)
        ray.kill(actor.handle)


def _blame(error: RayError) -> float:
    """How far an actor's death counts against the shard it was working on."""
    if getattr(error, "preempted", False):
        return 0.0
    # A live node reports its worker's death at once. A lost one is silent until it is missed.
    lost = isinstance(error, ActorUnavailableError) or "node has died" in str(error)
    return BLAME_FOR_A_LOST_NODE if lost else 1.0

"""Long-lived Ray actors, with a bounded number of shards in flight on each."""

import pickle
from typing import Any, Self

import ray
from ray.exceptions import RayError

from sbi_ray.errors import RunError
from sbi_ray.fleet.cluster import ONE_THREAD
from sbi_ray.fleet.shards import Reply, Shard
from sbi_ray.fleet.worker import Worker

# One runs while the next is on its way, so an actor never waits for the driver.
SHARDS_IN_FLIGHT = 2


class Pool:
    def __init__(self, size: int, worker: type = Worker) -> None:
        actor_class: Any = ray.remote(num_cpus=1, runtime_env={"env_vars": ONE_THREAD})(worker)
        self._actors = [actor_class.remote() for _ in range(size)]
        # An actor gets work only once it has answered: on a cluster it may be awaiting a node.
        self._calls: dict[Any, tuple[int, Shard | None]] = {
            actor.ready.remote(): (number, None) for number, actor in enumerate(self._actors)
        }
        self._loads = [0] * size
        self._by_load: list[set[int]] = [set() for _ in range(SHARDS_IN_FLIGHT + 1)]
        self.in_flight = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for actor in self._actors:
            ray.kill(actor)

    @property
    def has_room(self) -> bool:
        return any(self._by_load[:SHARDS_IN_FLIGHT])

    def submit(self, shard: Shard) -> None:
        """Give the shard to the least busy actor. There must be room."""
        number = next(actors for actors in self._by_load[:SHARDS_IN_FLIGHT] if actors).pop()
        self._calls[self._actors[number].work.remote(pickle.dumps(shard))] = (number, shard)
        self._change_load(number, +1)

    def wait(self) -> list[tuple[Shard, Reply]]:
        """Block until some actor answers, and return the shards that are done."""
        calls = list(self._calls)
        ray.wait(calls)
        # A wait costs time for every call in flight, so one is made to serve many replies.
        answered, _ = ray.wait(calls, num_returns=len(calls), timeout=0)
        try:
            replies = ray.get(answered)
        except RayError as error:
            said = " ".join(str(error).split())
            raise RunError(
                "A Ray worker failed, and the run was not published. Check that every node has "
                f"this version of sbi-ray and enough memory, then run it again. Ray said: {said}"
            ) from None
        done = []
        for call, reply in zip(answered, replies, strict=True):
            number, shard = self._calls.pop(call)
            self._change_load(number, 0 if shard is None else -1)
            if shard is not None:
                done.append((shard, reply))
        return done

    def _change_load(self, number: int, change: int) -> None:
        self._by_load[self._loads[number]].discard(number)
        self._loads[number] += change
        self._by_load[self._loads[number]].add(number)
        self.in_flight += change

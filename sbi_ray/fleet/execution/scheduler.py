"""Deciding which shard comes next. Costs are estimated core-seconds; nothing here knows Ray."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sbi_ray.errors import RunError
from sbi_ray.fleet.execution.shards import MOST_DEATHS, Chore, Pack, Reply, Shard, Slice
from sbi_ray.fleet.failures import recorded
from sbi_ray.fleet.jobs import Job
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.testing.probes import NO_SUMS, Probes, Sums, without_done
from sbi_ray.inference.testing.tallies import merged, settled
from sbi_ray.storage.checkpoints import Saved
from sbi_ray.storage.record import Failure

# Several shards each keep the actors level when the estimates are off.
SHARDS_PER_WORKER = 4
# Below the shortest, a call to an actor costs about as much as the work it carries.
SHORTEST_SHARD, LONGEST_SHARD = 0.005, 10.0
# Bounds a worker's memory and its reply's size, however cheap its experiments are.
LARGEST_PACK = 64
_NEARLY_FREE = 0.02  # of a job's cost is left once its sums are complete


@dataclass
class _Split:
    """A large experiment, partway through a round."""

    job: Job
    analysis: Analysis
    from_checkpoints: list[Sums]
    sums: list[Sums] = field(default_factory=lambda: [NO_SUMS])
    unsent: Iterator[Probes] = field(default_factory=lambda: iter(()))
    # Looked ahead at, so that the end of a round is known when its last slice leaves.
    upcoming: Probes | None = None
    in_flight: int = 0

    def merged(self) -> Sums:
        return merged(np.concatenate(self.sums))


class Scheduler:
    def __init__(
        self, jobs: Sequence[Job], workers: int, saved: Mapping[str, list[Saved]] | None = None
    ) -> None:
        self._workers, self._saved = workers, saved or {}
        self.total_cost = sum(job.cost for job in jobs)
        self.shard_seconds = _bounded(self.total_cost / (workers * SHARDS_PER_WORKER))
        self.failures: list[Failure] = []
        self._large: deque[Job] = deque()
        small = []
        # The costliest start first, as their rounds must follow one another.
        for job in sorted(jobs, key=lambda job: -job.cost):
            pieces = self._saved.get(job.fingerprint, [])
            if whole := [piece.sums for piece in pieces if piece.whole]:
                small.append((job._replace(cost=job.cost * _NEARLY_FREE), whole[0]))
                self.total_cost -= job.cost * (1 - _NEARLY_FREE)
            elif pieces or job.cost > self.shard_seconds:
                self._large.append(job)
            else:
                small.append((job, NO_SUMS))
        self.split_experiments = len(self._large)
        self._packs = deque(_packed(small, self.shard_seconds, workers))
        self._open: dict[str, _Split] = {}
        self._sending: deque[_Split] = deque()
        self._urgent: deque[Shard] = deque()

    @property
    def has_shard(self) -> bool:
        return bool(self._large or self._sending or self._urgent or self._packs)

    @property
    def finished(self) -> bool:
        """Whether every shard has been handed out, unless one comes back lost."""
        return not (self.has_shard or self._open)

    def next_shard(self) -> Shard | None:
        """The next shard, or None if there is none until a reply is accepted."""
        # Opened only when those under way have nothing to send, which bounds the sums held.
        while self._large and not (self._sending or self._urgent):
            job = self._large.popleft()
            pieces = [piece.sums for piece in self._saved.get(job.fingerprint, [])]
            self._open[job.name] = _Split(job, job.open(), pieces)
            self._start_round(self._open[job.name])
        if self._urgent:
            return self._urgent.popleft()
        if self._sending:
            return self._next_slice()
        return self._packs.popleft() if self._packs else None

    def add(self, chore: Chore) -> None:
        self._urgent.append(chore)

    def accept(self, shard: Shard, reply: Reply) -> None:
        if not isinstance(shard, Slice):
            self.failures += reply.failures
        elif reply.failures:
            self._abandon(shard.job.name, reply.failures[0].reason)
        elif split := self._open.get(shard.job.name):  # else another of its slices has failed
            split.sums += [saved.sums for saved in reply.saved]
            split.in_flight -= 1
            if split.upcoming is None and split.in_flight == 0:
                self._start_round(split)

    def lost(self, shard: Shard, at_fault: float) -> None:
        """Take back a shard whose actor died. `at_fault` is its part in that, from 0 to 1."""
        shard = shard._replace(deaths=shard.deaths + at_fault)
        reason = (
            "its worker died again and again. Check that a custom policy does not crash or "
            "hang, and that the workers have enough memory."
        )
        if isinstance(shard, Slice):
            if shard.deaths >= MOST_DEATHS:
                self._abandon(shard.job.name, reason)
            elif shard.job.name in self._open:
                self._urgent.append(shard)
        elif isinstance(shard, Chore):
            if shard.deaths >= MOST_DEATHS:
                raise RunError("Workers keep dying as they store results. Give them more memory.")
            self._urgent.append(shard)
        elif at_fault and len(shard.members) > 1:  # apart, the culprit fails alone
            self._urgent += (Pack([one], one[0].cost, shard.deaths) for one in shard.members)
        elif shard.deaths >= MOST_DEATHS:
            self.failures.append(Failure(experiment=shard.members[0][0].name, reason=reason))
        else:
            self._urgent.append(shard)

    def _abandon(self, name: str, reason: str) -> None:
        if split := self._open.pop(name, None):
            self.failures.append(Failure(experiment=name, reason=reason))
            self._sending = deque(other for other in self._sending if other is not split)
            self._urgent = deque(
                shard
                for shard in self._urgent
                if not isinstance(shard, Slice) or shard.job.name != name
            )

    def _next_slice(self) -> Slice:
        split = self._sending[0]
        probes, split.upcoming = split.upcoming, next(split.unsent, None)
        assert probes is not None
        split.in_flight += 1
        if split.upcoming is None:
            self._sending.popleft()
        return Slice(split.job, probes, split.analysis.cost(probes))

    def _start_round(self, split: _Split) -> None:
        analysis = split.analysis
        with recorded(split.job.name, self.failures):
            while len(probes := analysis.next_round(settled(sums := split.merged()))):
                probes, done = without_done(probes, split.from_checkpoints)
                split.sums = [sums, done]
                if len(probes):
                    # Even a cheap round is shared out, or the other actors would wait for it.
                    sharers = max(1, self._workers // len(self._open))
                    seconds = min(self.shard_seconds, _bounded(analysis.cost(probes) / sharers))
                    split.unsent = analysis.split(probes, seconds)
                    split.upcoming = next(split.unsent)
                    self._sending.append(split)
                    return
            self._urgent.append(Pack([(split.job, sums)], 0.0))
        del self._open[split.job.name]


def _bounded(seconds: float) -> float:
    return min(max(seconds, SHORTEST_SHARD), LONGEST_SHARD)


def _packed(work: Sequence[tuple[Job, Sums]], seconds: float, workers: int) -> Iterator[Pack]:
    """Packs shrink towards the end, so that the actors finish together."""
    members: list[tuple[Job, Sums]] = []
    total, left = 0.0, sum(job.cost for job, _ in work)
    for job, sums in work:
        limit = min(seconds, max(left / (2 * workers), seconds / 10))
        if members and (total + job.cost > limit or len(members) == LARGEST_PACK):
            yield Pack(members, total)
            members, total, left = [], 0.0, left - total
        members.append((job, sums))
        total += job.cost
    if members:
        yield Pack(members, total)

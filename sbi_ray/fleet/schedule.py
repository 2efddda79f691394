"""Deciding which shard comes next. Costs are estimated core-seconds; nothing here knows Ray."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from sbi_ray.fleet.failures import recorded
from sbi_ray.fleet.shards import Pack, Reply, Shard, Slice
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.tallies import NO_TALLIES, Probes, Tallies, merge
from sbi_ray.storage.record import Failure

# Several shards each keep the actors level when the estimates are off.
SHARDS_PER_WORKER = 4
# Below the shortest, a call to an actor costs about as much as the work it carries.
SHORTEST_SHARD, LONGEST_SHARD = 0.005, 10.0
# Bounds a reply's size however cheap its experiments are.
LARGEST_PACK = 200


@dataclass
class _Split:
    """A large experiment, partway through a round."""

    analysis: Analysis
    tallies: list[Tallies] = field(default_factory=lambda: [NO_TALLIES])
    unsent: Iterator[Probes] = field(default_factory=lambda: iter(()))
    # Looked ahead at, so that the end of a round is known when its last slice leaves.
    upcoming: Probes | None = None
    in_flight: int = 0


class Schedule:
    def __init__(self, analyses: Sequence[Analysis], workers: int) -> None:
        costs = [(analysis, analysis.total_cost) for analysis in analyses]
        self.total_cost = sum(cost for _, cost in costs)
        self.shard_seconds = _bounded(self.total_cost / (workers * SHARDS_PER_WORKER))
        self.failures: list[Failure] = []
        self._workers = workers
        # The costliest start first, as their rounds must follow one another.
        costs.sort(key=lambda pair: -pair[1])
        self._large = deque(analysis for analysis, cost in costs if cost > self.shard_seconds)
        self.split_experiments = len(self._large)
        self._packs = deque(_packed(costs[len(self._large) :], self.shard_seconds))
        self._open: dict[str, _Split] = {}
        self._sending: deque[_Split] = deque()
        self._to_finish: deque[Pack] = deque()

    @property
    def finished(self) -> bool:
        """Whether every shard there will ever be has been handed out."""
        return not (self._large or self._open or self._to_finish or self._packs)

    def next_shard(self) -> Shard | None:
        """The next shard, or None if there is none until a reply is accepted."""
        # Opened only when those under way have nothing to send, which bounds the tallies held.
        while self._large and not (self._sending or self._to_finish):
            analysis = self._large.popleft()
            split = self._open[analysis.experiment.name] = _Split(analysis)
            self._start_round(split)
        if self._to_finish:
            return self._to_finish.popleft()
        if self._sending:
            return self._next_slice()
        return self._packs.popleft() if self._packs else None

    def accept(self, shard: Shard, reply: Reply) -> None:
        if isinstance(shard, Pack):
            self.failures += reply.failures
            return
        name = shard.analysis.experiment.name
        if (split := self._open.get(name)) is None:  # another of its slices has failed
            return
        if reply.tallies is None:
            self.failures += reply.failures
            del self._open[name]
            if split.upcoming is not None:
                self._sending = deque(other for other in self._sending if other is not split)
            return
        split.tallies.append(reply.tallies)
        split.in_flight -= 1
        if split.upcoming is None and split.in_flight == 0:
            self._start_round(split)

    def _next_slice(self) -> Slice:
        split = self._sending[0]
        probes, split.upcoming = split.upcoming, next(split.unsent, None)
        assert probes is not None
        split.in_flight += 1
        if split.upcoming is None:
            self._sending.popleft()
        return Slice(split.analysis, probes, split.analysis.cost(probes))

    def _start_round(self, split: _Split) -> None:
        analysis, name = split.analysis, split.analysis.experiment.name
        with recorded(name, self.failures):
            split.tallies = [tallies := merge(split.tallies)]
            if len(probes := analysis.next_round(tallies)):
                # Even a cheap round is shared out, or the other actors would wait for it.
                sharers = max(1, self._workers // len(self._open))
                seconds = min(self.shard_seconds, _bounded(analysis.cost(probes) / sharers))
                split.unsent = analysis.split(probes, seconds)
                split.upcoming = next(split.unsent)
                self._sending.append(split)
                return
            self._to_finish.append(Pack([(analysis, tallies)], 0.0))
        del self._open[name]


def _bounded(seconds: float) -> float:
    return min(max(seconds, SHORTEST_SHARD), LONGEST_SHARD)


def _packed(costs: Iterable[tuple[Analysis, float]], seconds: float) -> Iterator[Pack]:
    members: list[tuple[Analysis, Tallies]] = []
    total = 0.0
    for analysis, cost in costs:
        if members and (total + cost > seconds or len(members) == LARGEST_PACK):
            yield Pack(members, total)
            members, total = [], 0.0
        members.append((analysis, NO_TALLIES))
        total += cost
    if members:
        yield Pack(members, total)

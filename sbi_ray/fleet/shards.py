"""The two kinds of work that the driver sends to an actor, and the actor's reply."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.tallies import Probes, Tallies
from sbi_ray.storage.record import Failure
from sbi_ray.storage.tables import Tables


class Slice(NamedTuple):
    """Some nulls of one round of a large experiment. The reply holds their tallies."""

    analysis: Analysis
    probes: Probes
    cost: float


class Pack(NamedTuple):
    """Experiments to finish, each from the tallies it has. The reply holds their tables."""

    members: list[tuple[Analysis, Tallies]]
    cost: float


Shard = Slice | Pack


@dataclass
class Reply:
    tallies: Tallies | None = None
    tables: Tables | None = None
    failures: list[Failure] = field(default_factory=list)
    busy_seconds: float = 0.0
    simulate_seconds: float = 0.0
    warm_up_seconds: float = 0.0

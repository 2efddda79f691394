"""The kinds of work that the driver sends to an actor, and the actor's reply."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sbi_ray.fleet.jobs import Job
from sbi_ray.fleet.review.outcomes import Outcome
from sbi_ray.inference.testing.probes import Probes, Sums
from sbi_ray.storage.checkpoints import Saved
from sbi_ray.storage.record import Failure
from sbi_ray.storage.tables import PackedTables

# Work that has killed this many workers will kill the next one too.
MOST_DEATHS = 4
# Hardly ever the work's doing. Not zero, so that work that does bring nodes down is given up.
BLAME_FOR_A_LOST_NODE = 0.125


class Slice(NamedTuple):
    """Some nulls of one round of a large experiment."""

    job: Job
    probes: Probes
    cost: float
    deaths: float = 0  # of actors, as far as it is to blame


class Pack(NamedTuple):
    """Experiments to finish, each from the sums it has. The reply holds their tables."""

    members: list[tuple[Job, Sums]]
    cost: float
    deaths: float = 0


class Chore(NamedTuple):
    """Any call, such as reading a file. The reply holds its result."""

    number: int
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    cost: float = 0
    deaths: float = 0


Shard = Slice | Pack | Chore


@dataclass
class Reply:
    saved: list[Saved] = field(default_factory=list)  # what was simulated
    tables: PackedTables | None = None
    outcomes: dict[str, Outcome] = field(default_factory=dict)  # of the tables' experiments
    result: Any = None  # a chore's
    failures: list[Failure] = field(default_factory=list)
    trajectories: int = 0
    busy_seconds: float = 0.0
    simulate_seconds: float = 0.0
    warm_up_seconds: float = 0.0

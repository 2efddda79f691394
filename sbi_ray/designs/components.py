"""What policies and modifiers have in common, and what they are told."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.core.totals import Totals
from sbi_ray.designs.schedule import Schedule
from sbi_ray.designs.unit_rules import UnitRule
from sbi_ray.numerics.shares import mix_uniformly
from sbi_ray.validation import Model

# Real systems estimate their probabilities by sampling: allow the noise of this many draws.
POSTERIOR_DRAWS = 10_000.0
NO_BATCHES = "the log has no batches. Add a batch column, or cut its times with --period"


class UnsuitableError(Exception):
    """The design makes no sense, or none for this experiment; the message gives the remedy."""


def require_batches(per_unit: bool, setting: str, instead: str) -> None:
    """Refuse a `setting` that counts batches, if the log has none."""
    if per_unit:
        raise UnsuitableError(f"{setting} is set, but {NO_BATCHES}; or use {instead}.")


def require_units(per_unit: bool, setting: str, instead: str) -> None:
    """Refuse a `setting` that counts single units, if the log has batches."""
    if not per_unit:
        raise UnsuitableError(f"{setting} is set, but the log has batches. Use {instead}.")


@dataclass(frozen=True)
class Context:
    """What a design knows of an experiment before it starts."""

    arms: tuple[str, ...]
    horizon: int
    binary: bool
    per_unit: bool
    opening_units: int  # one pull of each arm, before the design proper
    lower_is_better: bool
    batch_sizes: Integers = field(compare=False)  # the log's periods, then any planned ones
    held_arms: tuple[str, ...] = ()  # outside the bandit, and so not among its `arms`
    staggered_arms: tuple[str, ...] = ()  # which enter late, or are withdrawn

    @property
    def zero(self) -> float:
        """An outcome of 0 as policies see it, which is mirrored when lower is better."""
        return float(self.binary and self.lower_is_better)

    def refuse_staggered_arms(self, policy: str) -> None:
        if self.staggered_arms:
            raise UnsuitableError(
                f"{policy} has no rule for an arm that enters or is withdrawn, as "
                f'{self.staggered_arms[0]!r} does. Change the policy, perhaps to "unknown".'
            )

    def units_in(self, steps: int) -> int:
        """The units in the first batches or, in a per-unit experiment, that many units."""
        return steps if self.per_unit else int(self.batch_sizes[:steps].sum())


class Situation(NamedTuple):
    """What a design knows at one step, with a column for each trajectory."""

    seen: Totals
    assigned: Floats  # units, including those whose outcomes are not yet seen
    start: Integers | int  # the number of units before the step, of all arms
    size: Floats | float
    uniform_share: Floats | float
    burning_in: Flags | bool
    # A priority for each arm that lasts a whole trajectory.
    tie_breaks: Callable[[], Floats]
    active: Flags | None = None  # the arms that are open and not dropped; None for all
    # Only when a real log is replayed: the arms that it gives more units, now or later.
    pulled_again: Flags | None = None

    @property
    def in_play(self) -> Flags:
        """`active`, as a column of all arms where none is dropped."""
        return np.ones((len(self.assigned), 1), bool) if self.active is None else self.active

    def of_arms(self, rows: Integers) -> "Situation":
        return self._replace(
            seen=type(self.seen)(*(values[rows] for values in self.seen)),
            assigned=self.assigned[rows],
            tie_breaks=lambda: self.tie_breaks()[rows],
            active=None if self.active is None else self.active[rows],
            pulled_again=None if self.pulled_again is None else self.pulled_again[rows],
        )

    def mixed(self, shares: Floats) -> Floats:
        if self.active is None:
            return mix_uniformly(shares, self.uniform_share)
        return shares + self.uniform_share * (normalised(self.active) - shares)


Rule = Callable[[Situation], Floats]


class Part(Model):
    """A policy or a modifier. Its fields are its settings in a design file."""

    # Whether a per-unit experiment must be simulated one unit at a time for this part's sake.
    stepwise: ClassVar[bool] = False

    def check(self, context: Context) -> None:
        """Raise UnsuitableError if the experiment cannot have come from this part."""

    def arrange(self, schedule: Schedule, context: Context) -> Schedule:
        return schedule


class Policy(Part):
    """Turns the outcomes seen so far into each arm's share of the next units."""

    name: ClassVar[str]
    stepwise: ClassVar[bool] = True
    # Settings that come with the policy unless the design gives its own.
    preset: ClassVar[Mapping[str, Any]] = {}
    # Whether it takes outcomes as they are, and not mirrored, when lower is better.
    minds_direction: ClassVar[bool] = False
    # Whether an arm's share only rises with its own outcomes, and only falls with its rivals'.
    is_monotone: ClassVar[bool] = False
    # What `shares` roughly costs for each trajectory.
    nanoseconds_per_arm: ClassVar[float] = 5.0

    def shares(self, situation: Situation, context: Context) -> Floats:
        """Probabilities of shape (arms, trajectories). Higher outcomes are better here."""
        raise NotImplementedError

    def start(self, context: Context) -> Rule:
        return partial(self.shares, context=context)

    def unit_rule(self, context: Context) -> UnitRule | None:
        """The same policy for the per-unit kernel, if that has it."""
        return None

    def among(self, equals: Flags) -> Floats:
        """The shares of arms between which nothing decides."""
        return normalised(equals)

    def check_settings(self, settings: Mapping[str, Any]) -> None:
        """Raise UnsuitableError if it makes no sense with the rest of the design."""

    @property
    def adapts(self) -> bool:
        return True

    @property
    def remembers(self) -> bool:
        """Whether `start` keeps state from step to step."""
        return False

    @property
    def opens_with_each_arm(self) -> bool:
        """Whether a per-unit experiment opens with one pull of each arm."""
        return False

    @property
    def why_it_cannot_forget(self) -> str | None:
        """What speaks against a window or a discount, if anything does."""
        return None if self.adapts else f"the policy {self.name!r} looks at no outcomes"

    @property
    def nanoseconds(self) -> float:
        """`nanoseconds_per_arm`, under these settings."""
        return self.nanoseconds_per_arm

    @property
    def uses_horizon(self) -> bool:
        """Whether the rule depends on the experiment's final length."""
        return False

    def needs_binary(self, binary: bool) -> bool:
        """Whether it takes only outcomes of 0 or 1, given whether the log's are."""
        return False

    def located(self, folder: Path, settings: Mapping[str, Any]) -> Self:
        """The policy as written in a file in `folder`, among `settings`."""
        return self

    @property
    def runs_users_code(self) -> bool:
        return False

    def source_digest(self) -> str | None:
        """A digest of any code of the user's own that the policy runs."""
        return None


class Modifier(Part):
    """Changes the schedule, the policy's shares, or the whole rule around the uniform mix."""

    # Whether the per-unit kernel can honour it.
    fuses: ClassVar[bool] = True
    # Whether its rule keeps state from step to step.
    remembers: ClassVar[bool] = False

    def check_with(self, policy: Policy, settings: Mapping[str, Any]) -> None:
        """Raise UnsuitableError if it makes no sense with the rest of the design."""

    def reshape(self, rule: Rule, context: Context) -> Rule:
        return rule

    def oversee(self, rule: Rule, policy: Policy, context: Context) -> Rule:
        return rule


class Frame(Modifier):
    """Stands outside the whole bandit, knows every arm, and decides what the bandit is shown."""

    fuses = False

    def narrowed(self, context: Context) -> Context:
        return context

    def check_bandit(self, context: Context) -> None:
        """Like `check`, with the context that all the frames leave."""

    def enclose(self, rule: Rule, context: Context) -> Rule:
        raise NotImplementedError


def normalised(weights: Floats | Flags) -> Floats:
    shares: Floats = weights / weights.sum(axis=0)
    return shares


def highest_index(
    seen: Totals, bonus: Floats | float = 0.0, unknown: float = np.inf, among: Flags | None = None
) -> Flags:
    """Which arms lead on mean + bonus / sqrt(n). An arm with no outcome has the index `unknown`."""
    index, empty = seen.means, seen.counts == 0
    if np.any(bonus):
        index += bonus / np.sqrt(seen.counts + empty)
    index[empty] = unknown
    if among is not None:
        index = np.where(among, index, -np.inf)
    leaders: Flags = index == index.max(axis=0)
    return leaders

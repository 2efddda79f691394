"""What policies and modifiers have in common, and what they are told."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from sbi_ray.core.arrays import Flags, Floats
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


@dataclass(frozen=True)
class Context:
    """What a design knows of an experiment before it starts."""

    arms: tuple[str, ...]
    horizon: int
    binary: bool
    per_unit: bool
    opening_units: int  # one pull of each arm, before the design proper
    lower_is_better: bool


class Situation(NamedTuple):
    """What a design knows at one step, with a column for each trajectory."""

    seen: Totals
    assigned: Floats  # units, including those whose outcomes are not yet seen
    size: Floats | float
    uniform_share: Floats | float
    burning_in: Flags | bool
    # A priority for each arm that lasts a whole trajectory.
    tie_breaks: Callable[[], Floats]
    active: Flags | None = None  # the arms not dropped; None for all
    # Only when a real log is replayed: the arms that it gives more units, now or later.
    pulled_again: Flags | None = None

    @property
    def in_play(self) -> Flags:
        """`active`, as a column of all arms where none is dropped."""
        return np.ones((len(self.assigned), 1), bool) if self.active is None else self.active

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
    # Whether a per-unit experiment opens with one pull of each arm.
    opens_with_each_arm: ClassVar[bool] = False
    # Whether `start` keeps state from step to step.
    remembers: ClassVar[bool] = False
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

    @property
    def uses_horizon(self) -> bool:
        """Whether the rule depends on the experiment's final length."""
        return False

    def needs_binary(self, binary: bool) -> bool:
        """Whether it takes only outcomes of 0 or 1, given whether the log's are."""
        return False

    def located(self, folder: Path) -> Self:
        """The policy as written in a file in `folder`."""
        return self


class Modifier(Part):
    """Changes the schedule, the policy's shares, or the whole rule around the uniform mix."""

    # Whether the per-unit kernel can honour it.
    fuses: ClassVar[bool] = True

    def check_with(self, policy: Policy, settings: Mapping[str, Any]) -> None:
        """Raise UnsuitableError if it makes no sense with the rest of the design."""

    def reshape(self, rule: Rule, context: Context) -> Rule:
        return rule

    def oversee(self, rule: Rule, policy: Policy, context: Context) -> Rule:
        return rule


def normalised(weights: Floats | Flags) -> Floats:
    shares: Floats = weights / weights.sum(axis=0)
    return shares


def highest_index(seen: Totals, bonus: float = 0.0) -> Flags:
    """Which arms lead on mean + bonus / sqrt(n). An arm with no outcome leads all others."""
    index = seen.means + bonus / np.sqrt(np.maximum(seen.counts, 1)) if bonus else seen.means
    index[seen.counts == 0] = np.inf
    leaders: Flags = index == index.max(axis=0)
    return leaders

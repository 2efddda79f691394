"""What policies and modifiers have in common, and what they are told."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbi_ray.designs.schedule import Schedule
from sbi_ray.experiment import Floats, Totals
from sbi_ray.validation import Model


class UnsuitableError(Exception):
    """The design cannot have produced this experiment; the message gives the remedy."""


@dataclass(frozen=True)
class Context:
    """What a design knows of an experiment before it starts."""

    arms: tuple[str, ...]
    horizon: int
    binary: bool
    per_unit: bool
    opening_units: int = 0  # one pull of each arm, before the design proper


class Situation(NamedTuple):
    """What a design knows at one step, with a column for each trajectory."""

    seen: Totals
    uniform_share: Floats | float
    # One uniform number for a whole trajectory; None when a real log is replayed.
    coin: NDArray[np.float32] | None = None


Rule = Callable[[Situation], Floats]


class Score(IntEnum):
    INDEX = 0  # mean + first / sqrt(n)
    BETA = 1  # a draw under a Beta(first, second) prior
    GAUSSIAN = 2  # a draw under prior mean first and precision second, outcome sd third (0: own)


class UnitRule(NamedTuple):
    """A rule that the per-unit kernel knows: give the unit to the arm of highest score."""

    score: Score
    first: float
    second: float = 0.0
    third: float = 0.0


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
    # Whether a per-unit experiment opens with one pull of each arm.
    opens_with_each_arm: ClassVar[bool] = False
    # What `shares` roughly costs for each trajectory.
    nanoseconds_per_arm: ClassVar[float] = 5.0

    def shares(self, situation: Situation, context: Context) -> Floats:
        """Probabilities of shape (arms, trajectories)."""
        raise NotImplementedError

    def unit_rule(self, context: Context) -> UnitRule | None:
        """The same policy for the per-unit kernel, if that has it."""
        return None


def equal_shares(eligible: NDArray[np.bool_]) -> Floats:
    shares: Floats = eligible / eligible.sum(axis=0)
    return shares


def highest_index(seen: Totals, bonus: float = 0.0) -> NDArray[np.bool_]:
    """Which arms lead on mean + bonus / sqrt(n). An arm with no outcome leads all others."""
    index = seen.means + bonus / np.sqrt(np.maximum(seen.counts, 1)) if bonus else seen.means
    index[seen.counts == 0] = np.inf
    leaders: NDArray[np.bool_] = index == index.max(axis=0)
    return leaders

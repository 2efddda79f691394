"""Modifiers that say how an experiment was carried out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sbi_ray.core.arrays import Floats
from sbi_ray.designs.components import Context, Modifier, Policy, Rule, Situation, UnsuitableError
from sbi_ray.designs.policies.explore_then_commit import ExploreThenCommit
from sbi_ray.designs.schedule import Schedule

_Size = Annotated[int, Field(ge=1, le=10**12)]


class Assignment(Modifier):
    assignment: Literal["independent", "rounded"]

    def arrange(self, schedule: Schedule, context: Context) -> Schedule:
        if self.assignment == "rounded":
            return replace(schedule, rounded=True, mergeable=False)
        return schedule


class Delay(Modifier):
    """A step cannot see the outcomes of the last `delay_batches` steps."""

    # Each batch of delay keeps a copy of the totals.
    delay_batches: Annotated[int, Field(ge=0, le=200)]

    def check_with(self, policy: Policy, settings: Mapping[str, Any]) -> None:
        if self.delay_batches and isinstance(policy, ExploreThenCommit):
            raise UnsuitableError(
                "delay_batches cannot be combined with explore_then_commit, which commits once, "
                "on all that it explored. Remove one of them."
            )

    def arrange(self, schedule: Schedule, context: Context) -> Schedule:
        visible = schedule.starts[np.maximum(np.arange(len(schedule)) - self.delay_batches, 0)]
        return replace(schedule, seen=np.minimum(schedule.seen, visible))


class Planned(Modifier):
    """The whole schedule, of which the log may hold only the beginning."""

    planned_batches: Annotated[tuple[_Size, ...], Field(min_length=1)] | None = None
    planned_units: _Size | None = None

    def check_with(self, policy: Policy, settings: Mapping[str, Any]) -> None:
        if self.planned_batches and self.planned_units:
            raise UnsuitableError("give only one of planned_batches and planned_units.")


class Direction(Modifier):
    """Policies favour high outcomes, so they are shown the mirror image."""

    lower_is_better: bool

    def oversee(self, rule: Rule, policy: Policy, context: Context) -> Rule:
        def mirrored(situation: Situation) -> Floats:
            return rule(situation._replace(seen=situation.seen.mirrored(context.binary)))

        return mirrored if self.lower_is_better and not policy.minds_direction else rule

"""Explore uniformly, then give every later unit to the arm that looked best."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from sbi_ray.core.arrays import Floats
from sbi_ray.designs.components import (
    Context,
    Policy,
    Situation,
    highest_index,
    normalised,
    require_batches,
)
from sbi_ray.designs.schedule import Schedule


class ExploreThenCommit(Policy):
    name = "explore_then_commit"
    stepwise = False
    is_monotone = True

    explore_units: Annotated[int, Field(ge=1)] | None = None
    explore_batches: Annotated[int, Field(ge=1)] | None = None
    explore_fraction: Annotated[float, Field(gt=0, le=1)] | None = None

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if sum(value is not None for _, value in self) > 1:
            raise ValueError("give only one of explore_units, explore_batches, explore_fraction")
        return self

    @property
    def uses_horizon(self) -> bool:
        return not (self.explore_units or self.explore_batches)

    @property
    def why_it_cannot_forget(self) -> str:
        return "explore_then_commit commits once, on all that it explored"

    def check(self, context: Context) -> None:
        context.refuse_staggered_arms(self.name)
        if self.explore_batches:
            require_batches(context.per_unit, "explore_batches", instead="explore_units")

    def arrange(self, schedule: Schedule, context: Context) -> Schedule:
        if self.explore_batches:
            explored = int(schedule.sizes[: self.explore_batches].sum())
        else:
            fraction = self.explore_fraction or 0.5
            explored = self.explore_units or max(1, round(fraction * context.horizon))
        schedule = schedule.cut_after(explored)
        return replace(schedule, seen=np.where(schedule.starts < explored, 0, explored))

    def shares(self, situation: Situation, context: Context) -> Floats:
        seen = situation.seen
        exploring = seen.counts.sum(axis=0) == 0
        # An arm that exploration happened to miss has no mean to win with.
        sums = np.where(seen.counts > 0, seen.sums, -np.inf)
        leaders = highest_index(seen._replace(counts=np.maximum(seen.counts, 1), sums=sums))
        # A tie is broken once, not unit by unit: the commitment is to one arm.
        winner = np.where(leaders, situation.tie_breaks(), -1).argmax(axis=0)
        leaders = exploring | (np.arange(len(leaders))[:, None] == winner)
        return normalised(leaders)

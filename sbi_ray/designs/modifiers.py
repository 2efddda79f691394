"""Modifiers: settings that change how any policy's shares are used."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sbi_ray.designs.parts import Context, Part
from sbi_ray.designs.schedule import Schedule


class UniformMix(Part):
    uniform_mix: Annotated[float, Field(ge=0, le=1)]

    def arrange(self, schedule: Schedule, context: Context) -> Schedule:
        return schedule.mixed(self.uniform_mix)


class DecayingClip(Part):
    """A share t ** -clip_decay is uniform, t being the number of the step's first unit."""

    stepwise = True

    clip_decay: Annotated[float, Field(gt=0, le=1)]

    def arrange(self, schedule: Schedule, context: Context) -> Schedule:
        t = np.maximum(schedule.starts + 1.0 - context.opening_units, 1)
        return schedule.mixed(t**-self.clip_decay)


class Assignment(Part):
    assignment: Literal["independent", "rounded"]

    def arrange(self, schedule: Schedule, context: Context) -> Schedule:
        return replace(schedule, rounded=self.assignment == "rounded")


# In the order in which they apply.
MODIFIERS: tuple[type[Part], ...] = (UniformMix, DecayingClip, Assignment)

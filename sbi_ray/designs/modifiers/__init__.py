"""Modifiers: settings that change how any policy is used."""

from sbi_ray.designs.components import Modifier
from sbi_ray.designs.modifiers.exploration import (
    BurnIn,
    BurnInPerArm,
    DecayingClip,
    Floor,
    UniformMix,
)
from sbi_ray.designs.modifiers.logistics import Assignment, Delay, Direction, Planned
from sbi_ray.designs.modifiers.monitoring import Monitoring

# From the innermost to the outermost.
MODIFIERS: tuple[type[Modifier], ...] = (
    Floor,
    UniformMix,
    DecayingClip,
    BurnIn,
    Delay,
    Assignment,
    Planned,
    Monitoring,
    BurnInPerArm,
    Direction,
)

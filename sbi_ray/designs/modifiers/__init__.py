"""Modifiers: settings that change how any policy is used."""

from sbi_ray.designs.components import Modifier
from sbi_ray.designs.modifiers.availability import Availability
from sbi_ray.designs.modifiers.commitment import Commitment
from sbi_ray.designs.modifiers.exploration import (
    BurnIn,
    BurnInPerArm,
    DecayingClip,
    Floor,
    UniformMix,
)
from sbi_ray.designs.modifiers.forgetting import Discount, Window
from sbi_ray.designs.modifiers.holdout import FixedShares
from sbi_ray.designs.modifiers.logistics import Assignment, Delay, Direction, Planned
from sbi_ray.designs.modifiers.monitoring import Monitoring

# From the innermost to the outermost.
MODIFIERS: tuple[type[Modifier], ...] = (
    Floor,
    UniformMix,
    DecayingClip,
    BurnIn,
    Delay,
    Window,
    Assignment,
    Planned,
    Commitment,
    Monitoring,
    BurnInPerArm,
    Direction,
    FixedShares,
    Availability,
    Discount,
)

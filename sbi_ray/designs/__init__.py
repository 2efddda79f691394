"""What a design is: a policy and its modifiers, their checks and assignment probabilities."""

from sbi_ray.designs.design import Design, Plan
from sbi_ray.designs.loading import NO_DESIGN, load_design

__all__ = ["NO_DESIGN", "Design", "Plan", "load_design"]

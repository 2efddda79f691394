"""What a design is: a policy and its modifiers, their checks and assignment probabilities."""

from sbi_ray.designs.design import Design, Plan
from sbi_ray.designs.loading import load_design

__all__ = ["Design", "Plan", "load_design"]

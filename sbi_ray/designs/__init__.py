"""What a design is: a policy and its modifiers, their checks and assignment probabilities."""

from sbi_ray.designs.design import Design, Plan, load_design

__all__ = ["Design", "Plan", "load_design"]

"""The stand-in for a rule that the user does not know. It cannot be resimulated."""

from sbi_ray.designs.components import Policy


class Unknown(Policy):
    name = "unknown"
    stepwise = False

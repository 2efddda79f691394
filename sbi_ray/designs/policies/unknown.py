"""The stand-in for a rule that the user does not know. It cannot be resimulated."""

from sbi_ray.designs.components import Context, Policy, Rule
from sbi_ray.errors import InputError


class Unknown(Policy):
    name = "unknown"
    stepwise = False

    def start(self, context: Context) -> Rule:
        raise InputError(
            'experiments cannot be made up under policy = "unknown". Give a design that may have '
            "run; to measure the analysis without a design on it, add --method batched_ols."
        )

"""Rough running times on one core, for sizing shards and showing progress."""

from sbi_ray.designs import Plan
from sbi_ray.designs.unit_rules import BetaRule, GaussianRule, IndexRule, TextbookRule

_NANOSECONDS_PER_UNIT_AND_ARM = {
    IndexRule: 0.5,
    TextbookRule: 1.0,
    BetaRule: 6.0,
    GaussianRule: 2.0,
}
_SECONDS_PER_STEP = 5e-5


def seconds_per_trajectory(plan: Plan, discrete_values: int = 0) -> float:
    if (rule := plan.unit_rule) and not discrete_values:
        per_step_and_arm = _NANOSECONDS_PER_UNIT_AND_ARM[type(rule)]
    else:
        choosing = plan.design.policy.nanoseconds * (1 + plan.design.watches)
        per_step_and_arm = 10.0 + 3 * discrete_values + choosing
    return 1e-9 * (40 + len(plan.schedule) * len(plan.context.arms) * per_step_and_arm)


def seconds_per_call(plan: Plan, stretches: int, discrete_values: int = 0) -> float:
    """Python's own, however few trajectories run."""
    fused = (plan.unit_rule or plan.batch_rule) and not discrete_values
    return _SECONDS_PER_STEP * (stretches if fused else len(plan.schedule))

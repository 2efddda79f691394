"""Dropping arms and stopping early, by P(best)."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sbi_ray.core.arrays import Flags, Floats
from sbi_ray.designs.components import (
    POSTERIOR_DRAWS,
    Context,
    Modifier,
    Policy,
    Rule,
    Situation,
    UnsuitableError,
)
from sbi_ray.designs.policies.thompson import Thompson


def passes(probability: Floats, threshold: float, in_the_log: Flags | None) -> Flags:
    """Where a real system's sampling noise could have decided either way, its log is believed."""
    if in_the_log is None:
        return probability > threshold
    noise = 3 * math.sqrt(threshold * (1 - threshold) / POSTERIOR_DRAWS)
    return np.where(np.abs(probability - threshold) < noise, in_the_log, probability > threshold)


class Monitoring(Modifier):
    """Looks before each step after the burn-in. The experiment also ends when one arm is left."""

    fuses = False
    remembers = True

    drop_below: Annotated[float, Field(gt=0, lt=0.5)] | None = None
    stop_above: Annotated[float, Field(gt=0.5, lt=1)] | None = None

    def check_with(self, policy: Policy, settings: Mapping[str, Any]) -> None:
        name = min(self.model_fields_set)
        if not isinstance(policy, Thompson):
            raise UnsuitableError(
                f"{name} needs P(best), which the policy {policy.name!r} does not have. For equal "
                'shares with early stopping, use policy = "thompson" and uniform_mix = 1.'
            )
        if not settings.keys() & {"planned_batches", "planned_units"}:
            raise UnsuitableError(
                f"{name} needs the planned schedule, since the experiment could have run longer "
                "than its log. Add planned_batches (their sizes), or planned_units."
            )

    def oversee(self, rule: Rule, policy: Policy, context: Context) -> Rule:
        assert isinstance(policy, Thompson)
        protected = np.array([[arm in policy.never_dropped] for arm in context.arms])
        active: Flags = np.ones((len(context.arms), 1), bool)
        running: Flags = np.ones(1, bool)

        def monitored(situation: Situation) -> Floats:
            nonlocal active, running
            looking = running & situation.seen.counts.any(axis=0)
            looking &= np.logical_not(situation.burning_in)
            prob_best = policy.prob_best(situation.seen, context, active)
            highest = prob_best.max(axis=0)
            again = situation.pulled_again
            if self.stop_above:
                ended = None if again is None else np.asarray(~again.any(axis=0))
                running = running & ~(looking & passes(highest, self.stop_above, ended))
            if not self.drop_below:
                return np.where(running, rule(situation), 0.0)
            hopeless = passes(1 - prob_best, 1 - self.drop_below, None if again is None else ~again)
            hopeless &= (prob_best < highest) & ~protected
            active = active & ~(looking & hopeless)
            running = running & (active.sum(axis=0) > 1)
            return np.where(running, rule(situation._replace(active=active)), 0.0)

        return monitored

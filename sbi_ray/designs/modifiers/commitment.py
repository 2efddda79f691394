"""Giving all further units to the leader, once it is clear enough."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sbi_ray.core.arrays import Flags, Floats
from sbi_ray.designs.components import Context, Modifier, Policy, Rule, Situation, UnsuitableError
from sbi_ray.designs.modifiers.monitoring import passes
from sbi_ray.designs.policies.thompson import Thompson


class Commitment(Modifier):
    """Looks before each step after the burn-in. Once it commits, no mix or floor applies."""

    fuses = False
    remembers = True

    commit_above: Annotated[float, Field(gt=0.5, lt=1)]

    def check_with(self, policy: Policy, settings: Mapping[str, Any]) -> None:
        if not isinstance(policy, Thompson):
            raise UnsuitableError(
                f"commit_above needs P(best), which the policy {policy.name!r} does not have. For "
                'equal shares until then, use policy = "thompson" and uniform_mix = 1.'
            )
        if ending := settings.keys() & {"stop_above", "drop_below"}:
            raise UnsuitableError(
                f"commit_above goes on with the leader, but {min(ending)} ends the experiment "
                "when it has one. Remove one of them."
            )

    def oversee(self, rule: Rule, policy: Policy, context: Context) -> Rule:
        assert isinstance(policy, Thompson)
        chosen: Flags = np.zeros((len(context.arms), 1), bool)

        def committed(situation: Situation) -> Floats:
            nonlocal chosen
            looking = ~chosen.any(axis=0) & situation.seen.counts.any(axis=0)
            looking &= np.logical_not(situation.burning_in)
            if looking.any():
                again = situation.pulled_again
                alone = None if again is None else again & (again.sum(axis=0) == 1)
                prob_best = policy.prob_best(situation.seen, context)
                leader = np.arange(len(chosen))[:, None] == prob_best.argmax(axis=0)
                chosen = chosen | (looking & leader & passes(prob_best, self.commit_above, alone))
            return np.where(chosen.any(axis=0), chosen, rule(situation))

        return committed

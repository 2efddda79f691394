"""Offer-Westort, Coppock and Green: Thompson sampling in which a control keeps up with the best."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from sbi_ray.core.arrays import Floats
from sbi_ray.designs.components import Context, Situation, UnsuitableError, normalised
from sbi_ray.designs.policies.thompson import Thompson
from sbi_ray.designs.schedule import Schedule
from sbi_ray.validation import suggestion

_MOST_CATCH_UP = 0.9
_TINY = 1e-300


class ControlAugmented(Thompson):
    name = "control_augmented"
    is_monotone = False
    nanoseconds_per_arm = 25.0

    control: Annotated[str, BeforeValidator(str)]
    best_among: Literal["all", "treatments"] = "all"

    @property
    def _deep(self) -> bool:
        # While the control leads, the others share by the ratios of their small chances.
        return self.best_among == "all" or super()._deep

    @property
    def never_dropped(self) -> tuple[str, ...]:
        return (self.control,)

    def check(self, context: Context) -> None:
        super().check(context)
        if self.control in (*context.held_arms, *context.staggered_arms):
            raise UnsuitableError(
                f"control_augmented sets the share of {self.control!r} in every step, so it cannot "
                'be in fixed_shares, enter late or be withdrawn. Use policy = "thompson".'
            )
        if self.control not in context.arms:
            remedy = suggestion(self.control, context.arms)
            raise UnsuitableError(f"control = {self.control!r} is not an arm. {remedy}")
        if len(context.arms) < 2:
            raise UnsuitableError("the control is the only arm. Declare the others in arms.")

    def arrange(self, schedule: Schedule, context: Context) -> Schedule:
        return replace(schedule, mergeable=False)

    def shares(self, situation: Situation, context: Context) -> Floats:
        control, assigned = context.arms.index(self.control), situation.assigned
        active = situation.in_play
        rivals = active.copy()
        # Where every rival has been dropped the experiment is over, and any shares will do.
        rivals[control] = active.sum(axis=0) == 1
        among = situation.active if self.best_among == "all" else rivals
        prob_best = self.tempered(self.prob_best(situation.seen, context, among))
        shares = normalised(np.maximum(prob_best, _TINY) * rivals)
        lead = assigned[prob_best.argmax(axis=0), np.arange(shares.shape[1])] - assigned[control]
        catch_up = np.clip(lead / situation.size, 0, _MOST_CATCH_UP)
        to_control = catch_up + (1 - catch_up) / active.sum(axis=0)
        shares *= 1 - to_control
        shares[control] = to_control
        return shares

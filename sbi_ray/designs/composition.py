"""Putting a policy and its modifiers together into one rule."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.designs.components import Context, Frame, Modifier, Policy, Rule, Situation


def bandit_context(modifiers: Sequence[Modifier], context: Context) -> Context:
    """The context of the policy, and of the modifiers within the frames."""
    for frame in modifiers:
        if isinstance(frame, Frame):
            context = frame.narrowed(context)
    return context


def compose(policy: Policy, modifiers: Sequence[Modifier], context: Context) -> Rule:
    inner = bandit_context(modifiers, context)
    rule = policy.start(inner)
    for modifier in modifiers:
        rule = modifier.reshape(rule, inner)
    rule = partial(_mixed, rule)
    for modifier in modifiers:
        rule = modifier.oversee(rule, policy, inner)
    if context.opening_units:
        rule = partial(_opening, rule, policy)
    for frame in modifiers:
        if isinstance(frame, Frame):
            rule = frame.enclose(rule, context)
    return rule


def _mixed(rule: Rule, situation: Situation) -> Floats:
    return situation.mixed(rule(situation))


def _opening(rule: Rule, policy: Policy, situation: Situation) -> Floats:
    """One pull of each arm comes first, also of a late one, whatever the modifiers say."""
    shares, unpulled = rule(situation), situation.assigned == 0
    if situation.active is None:
        opening = situation.assigned.sum(axis=0) < len(shares)
    else:
        unpulled &= situation.active
        opening = unpulled.any(axis=0)
    if opening.any():
        return np.where(opening, policy.among(unpulled | ~opening), shares)
    return shares

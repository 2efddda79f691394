"""Policies that aim to find the best arm, and so keep the leader's challengers in play."""

from typing import Annotated

import numpy as np
from pydantic import Field

from sbi_ray.core.arrays import Floats
from sbi_ray.designs.components import Context, Situation, normalised
from sbi_ray.designs.policies.thompson import Thompson

_TINY = 1e-300


def _of_the_others(values: Floats) -> Floats:
    """For each arm, the other arms' sum. Subtracting from the total would cancel for a leader."""
    others = np.zeros_like(values)
    for arm in range(1, len(values)):
        others[arm] = others[arm - 1] + values[arm - 1]
    later = np.zeros(values.shape[1])
    for arm in reversed(range(len(values))):
        others[arm] += later
        later += values[arm]
    return others


class ExplorationSampling(Thompson):
    """Kasy and Sautmann: shares in proportion to P(best) (1 - P(best))."""

    name = "exploration_sampling"
    is_monotone = False
    needs_tiny_chances = True
    nanoseconds_per_arm = 45.0

    def shares(self, situation: Situation, context: Context) -> Floats:
        prob_best = super().shares(situation, context)
        return normalised(prob_best * np.maximum(_of_the_others(prob_best), _TINY))


class TopTwo(Thompson):
    """Russo: draw a leader, and with chance 1 - leader_share draw on until another arm wins."""

    name = "top_two"
    is_monotone = False
    needs_tiny_chances = True
    nanoseconds_per_arm = 50.0

    leader_share: Annotated[float, Field(gt=0, le=1)] = 0.5

    def shares(self, situation: Situation, context: Context) -> Floats:
        prob_best = super().shares(situation, context)
        odds = prob_best / np.maximum(_of_the_others(prob_best), _TINY)
        chances = self.leader_share + (1 - self.leader_share) * _of_the_others(odds)
        return normalised(prob_best * chances)

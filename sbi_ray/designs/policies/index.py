"""Policies that play the arm of highest index."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sbi_ray.core.arrays import Flags, Floats
from sbi_ray.core.totals import Totals
from sbi_ray.designs.components import Context, Policy, Situation, highest_index, normalised
from sbi_ray.designs.unit_rules import IndexRule, TextbookRule, UnitRule


class Greedy(Policy):
    name = "greedy"
    is_monotone = True

    ties: Literal["random", "first"] = "random"
    opening_pulls: bool = True

    @property
    def opens_with_each_arm(self) -> bool:
        return self.opening_pulls

    def bonus(self, seen: Totals, context: Context) -> Floats | float:
        return self._steady_bonus(context)

    def _steady_bonus(self, context: Context) -> float:
        return 0.0

    def among(self, equals: Flags) -> Floats:
        return normalised(equals & (equals.cumsum(axis=0) == 1) if self.ties == "first" else equals)

    def shares(self, situation: Situation, context: Context) -> Floats:
        seen = situation.seen
        unknown = np.inf if self.opening_pulls else context.zero
        return self.among(highest_index(seen, self.bonus(seen, context), unknown, situation.active))

    def unit_rule(self, context: Context) -> UnitRule | None:
        if not self.opening_pulls:
            return None
        bonus = self._steady_bonus(context)
        return TextbookRule(bonus, False, True) if self.ties == "first" else IndexRule(bonus)


class UpperConfidenceBound(Greedy):
    """The index is mean + ucb_scale * sqrt(2 log(t) / n); `ucb_clock` says what t counts."""

    name = "ucb"

    ucb_scale: Annotated[float, Field(gt=0)] = 1.0
    ucb_clock: Literal["horizon", "elapsed"] = "horizon"

    @property
    def uses_horizon(self) -> bool:
        return self.ucb_clock == "horizon"

    def bonus(self, seen: Totals, context: Context) -> Floats | float:
        if self.uses_horizon:
            return self._steady_bonus(context)
        elapsed = np.maximum(seen.counts.sum(axis=0), 1)
        return np.asarray(self.ucb_scale * np.sqrt(2 * np.log(elapsed)))

    def _steady_bonus(self, context: Context) -> float:
        return self.ucb_scale * math.sqrt(2 * math.log(context.horizon))

    def unit_rule(self, context: Context) -> UnitRule | None:
        if self.uses_horizon or not self.opening_pulls:
            return super().unit_rule(context)
        return TextbookRule(self.ucb_scale, True, self.ties == "first")

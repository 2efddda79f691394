"""Policies that play the arm of highest index, ties being split evenly."""

import math
from typing import Annotated

from pydantic import Field

from sbi_ray.core.arrays import Floats
from sbi_ray.designs.components import Context, Policy, Situation, highest_index, normalised
from sbi_ray.designs.unit_rules import IndexRule, UnitRule


class Greedy(Policy):
    name = "greedy"
    opens_with_each_arm = True

    def bonus(self, context: Context) -> float:
        return 0.0

    def shares(self, situation: Situation, context: Context) -> Floats:
        return normalised(highest_index(situation.seen, self.bonus(context)))

    def unit_rule(self, context: Context) -> UnitRule:
        return IndexRule(self.bonus(context))


class UpperConfidenceBound(Greedy):
    """The index is mean + ucb_scale * sqrt(2 log(T) / n), T being the horizon."""

    name = "ucb"

    ucb_scale: Annotated[float, Field(gt=0)] = 1.0

    @property
    def uses_horizon(self) -> bool:
        return True

    def bonus(self, context: Context) -> float:
        return self.ucb_scale * math.sqrt(2 * math.log(context.horizon))

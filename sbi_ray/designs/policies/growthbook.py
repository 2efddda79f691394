"""GrowthBook's bandit: Gaussian Thompson sampling on period-weighted means."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from sbi_ray.core.arrays import Flags, Floats
from sbi_ray.core.totals import Totals
from sbi_ray.designs.components import (
    NO_BATCHES,
    Context,
    Rule,
    Situation,
    UnsuitableError,
    normalised,
)
from sbi_ray.designs.policies.thompson import Thompson


class GrowthBook(Thompson):
    name = "growthbook"
    preset: ClassVar[Mapping[str, Any]] = {"prior_sd": 100.0, "burn_in_per_arm": 100}
    nanoseconds_per_arm = 50.0

    model: Literal["gaussian"] = "gaussian"
    minimum_share: Annotated[float, Field(ge=0, le=1)] = 0.01
    floor_rule: Literal["additive", "rescaled"] = "additive"
    empty_periods: Literal["zero", "skipped"] = "zero"

    @property
    def remembers(self) -> bool:
        return True

    @property
    def why_it_cannot_forget(self) -> str:
        return "growthbook weighs every period by its users"

    def check(self, context: Context) -> None:
        super().check(context)
        context.refuse_staggered_arms(self.name)
        if context.per_unit:
            raise UnsuitableError(f"growthbook works in periods, but {NO_BATCHES}.")
        if self.outcome_sd:
            raise UnsuitableError("growthbook estimates each arm's spread. Remove outcome_sd.")

    def start(self, context: Context) -> Rule:
        earlier = Totals(*np.zeros((3, 1, 1)))
        weights = weighted_means = weighted_variances = np.zeros((1, 1))

        def rule(situation: Situation) -> Floats:
            nonlocal earlier, weights, weighted_means, weighted_variances
            period = situation.seen.since(earlier)
            earlier = Totals(*(values.copy() for values in situation.seen))
            weight = period.counts.sum(axis=0)  # a period weighs as its users do
            if self.empty_periods == "skipped":
                weight = weight * (period.counts > 0)
            weights = weights + weight
            period_means = np.where(period.counts > 0, period.means, context.zero)
            weighted_means = weighted_means + weight * period_means
            errors = period.variances / np.maximum(period.counts, 1)
            weighted_variances = weighted_variances + weight**2 * errors

            means = weighted_means / np.maximum(weights, 1)
            data_precisions = weights**2 / np.where(
                weighted_variances > 0, weighted_variances, np.inf
            )
            prob_best = self.prob_best_of_means(means, data_precisions, context, situation.active)
            return self._floored(self.tempered(prob_best), situation.in_play)

        return rule

    def _floored(self, prob_best: Floats, in_play: Flags) -> Floats:
        floors = self.minimum_share * in_play
        if self.floor_rule == "rescaled":
            return normalised(np.maximum(prob_best, floors))
        return normalised(floors + np.maximum(1 - floors.sum(axis=0), 0) * prob_best)

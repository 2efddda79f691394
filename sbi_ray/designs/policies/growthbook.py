"""GrowthBook's bandit: Gaussian Thompson sampling on period-weighted means."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from sbi_ray.designs.parts import NO_BATCHES, Context, Rule, Situation, UnsuitableError, normalised
from sbi_ray.designs.policies.thompson import Thompson
from sbi_ray.experiment import Floats, Totals


class GrowthBook(Thompson):
    name = "growthbook"
    preset: ClassVar[Mapping[str, Any]] = {"prior_sd": 100.0, "burn_in_per_arm": 100}
    remembers = True
    nanoseconds_per_arm = 50.0

    model: Literal["gaussian"] = "gaussian"
    minimum_share: Annotated[float, Field(ge=0, le=1)] = 0.01

    def check(self, context: Context) -> None:
        super().check(context)
        if context.per_unit:
            raise UnsuitableError(f"growthbook works in periods, but {NO_BATCHES}.")
        if self.outcome_sd:
            raise UnsuitableError("growthbook estimates each arm's spread. Remove outcome_sd.")
        if self.minimum_share * len(context.arms) > 1:
            raise UnsuitableError("minimum_share adds up to more than all the units. Lower it.")

    def start(self, context: Context) -> Rule:
        earlier = Totals(*np.zeros((3, 1, 1)))
        weights = weighted_means = weighted_variances = np.zeros((1, 1))

        def rule(situation: Situation) -> Floats:
            nonlocal earlier, weights, weighted_means, weighted_variances
            period = situation.seen.since(earlier)
            earlier = Totals(*(values.copy() for values in situation.seen))
            # A period weighs as its users do; one in which an arm had none is left out for it.
            weight = period.counts.sum(axis=0) * (period.counts > 0)
            weights = weights + weight
            weighted_means = weighted_means + weight * period.means
            errors = period.variances / np.maximum(period.counts, 1)
            weighted_variances = weighted_variances + weight**2 * errors

            means = weighted_means / np.maximum(weights, 1)
            evidence = weights**2 / np.where(weighted_variances > 0, weighted_variances, np.inf)
            prob_best = self.prob_best_of_means(means, evidence, context, situation.active)
            floors = self.minimum_share * situation.in_play
            return normalised(floors + (1 - floors.sum(axis=0)) * self.tempered(prob_best))

        return rule

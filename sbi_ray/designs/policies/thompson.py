"""Thompson sampling: each arm's share is the posterior probability that it is best."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sbi_ray.designs.parts import Context, Policy, Score, Situation, UnitRule, UnsuitableError
from sbi_ray.experiment import Floats, Totals
from sbi_ray.numerics.prob_best import beta_prob_best, gaussian_prob_best

_BETA_SETTINGS = {"prior_alpha", "prior_beta"}
_GAUSSIAN_SETTINGS = {"prior_mean", "prior_sd", "outcome_sd"}


class Thompson(Policy):
    """Under the Gaussian model, assignment is uniform until every arm has a posterior."""

    name = "thompson"
    nanoseconds_per_arm = 15.0

    model: Literal["beta", "gaussian"] | None = None
    prior_alpha: Annotated[float, Field(ge=0.5, le=1e9)] = 1.0
    prior_beta: Annotated[float, Field(ge=0.5, le=1e9)] = 1.0
    prior_mean: float = 0.0
    prior_sd: Annotated[float, Field(gt=0)] | None = None
    outcome_sd: Annotated[float, Field(gt=0)] | None = None

    def uses_beta(self, context: Context) -> bool:
        if self.model:
            return self.model == "beta"
        given = self.model_fields_set
        return bool(given & _BETA_SETTINGS) or (context.binary and not given & _GAUSSIAN_SETTINGS)

    def check(self, context: Context) -> None:
        beta = self.uses_beta(context)
        if beta and not context.binary:
            raise UnsuitableError(
                'a Beta model needs outcomes of 0 or 1. Set model = "gaussian", or mend the log.'
            )
        if foreign := self.model_fields_set & (_GAUSSIAN_SETTINGS if beta else _BETA_SETTINGS):
            raise UnsuitableError(
                f"{min(foreign)} has no meaning under the {'Beta' if beta else 'Gaussian'} "
                "model. Remove it, or change the model."
            )
        if "prior_mean" in self.model_fields_set and self.prior_sd is None:
            raise UnsuitableError("prior_mean has no effect on a flat prior. Set prior_sd too.")

    @property
    def _prior_precision(self) -> float:
        return self.prior_sd**-2 if self.prior_sd else 0.0

    def prob_best(self, seen: Totals, context: Context) -> Floats:
        if not (seen.counts[:, 0].any() or seen.counts.any()):  # one column usually settles it
            return np.full(seen.counts.shape, 1 / len(seen.counts))
        if self.uses_beta(context):
            return beta_prob_best(seen.sums, seen.counts, (self.prior_alpha, self.prior_beta))
        variances = np.float64(self.outcome_sd**2) if self.outcome_sd else seen.variances
        evidence = seen.counts / np.where(variances > 0, variances, np.inf)
        precisions = evidence + self._prior_precision
        ready = (precisions > 0).all(axis=0)
        precisions = np.where(ready, precisions, 1.0)
        means = seen.means
        means += (self.prior_mean - means) * (self._prior_precision / precisions)
        prob_best = gaussian_prob_best(means, 1 / np.sqrt(precisions))
        return np.where(ready, prob_best, 1 / len(means))

    def shares(self, situation: Situation, context: Context) -> Floats:
        return self.prob_best(situation.seen, context)

    def unit_rule(self, context: Context) -> UnitRule | None:
        if self.uses_beta(context):
            return UnitRule(Score.BETA, self.prior_alpha, self.prior_beta)
        outcome_sd = self.outcome_sd or 0.0
        return UnitRule(Score.GAUSSIAN, self.prior_mean, self._prior_precision, outcome_sd)

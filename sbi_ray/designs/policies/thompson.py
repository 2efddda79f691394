"""Thompson sampling: each arm's share is the posterior probability that it is best."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from sbi_ray.core.arrays import Flags, Floats
from sbi_ray.core.totals import Totals
from sbi_ray.designs.by_arm import ByArm, check_complete, scalar_or_column
from sbi_ray.designs.components import Context, Policy, Situation, UnsuitableError, normalised
from sbi_ray.designs.unit_rules import BetaRule, GaussianRule, UnitRule
from sbi_ray.numerics.prob_best import beta_prob_best, gaussian_prob_best
from sbi_ray.numerics.small_priors import SMALL, any_beta_prob_best
from sbi_ray.numerics.tiny_chances import beta_tiny_chances, gaussian_tiny_chances

_BETA_SETTINGS = {"prior_alpha", "prior_beta"}
_GAUSSIAN_SETTINGS = {"prior_mean", "prior_sd", "outcome_sd"}
_HOPELESS_TRIALS = 1e15  # without a success: how a dropped arm is kept out of P(best)
_SMALL_PRIOR_NANOSECONDS = 1000.0


class Thompson(Policy):
    """Under the Gaussian model, assignment is uniform until every arm has a posterior."""

    name = "thompson"
    is_monotone = True
    nanoseconds_per_arm = 15.0
    # Whether the rule turns on the ratios of very small values of P(best).
    needs_tiny_chances: ClassVar[bool] = False

    model: Literal["beta", "gaussian"] | None = None
    prior_alpha: ByArm[Annotated[float, Field(ge=0.001, le=1e9)]] = 1.0
    prior_beta: ByArm[Annotated[float, Field(ge=0.001, le=1e9)]] = 1.0
    prior_mean: ByArm[float] = 0.0
    prior_sd: ByArm[Annotated[float, Field(gt=0)]] | None = None
    outcome_sd: Annotated[float, Field(gt=0)] | None = None
    tempering: Annotated[float, Field(ge=0.1, le=10)] = 1.0

    @property
    def never_dropped(self) -> tuple[str, ...]:
        return ()

    @property
    def _tables(self) -> dict[str, dict[str, float]]:
        """The settings of the prior that are given by arm."""
        return {name: value for name, value in vars(self).items() if isinstance(value, dict)}

    @property
    def _has_small_prior(self) -> bool:
        return any(
            min(prior.values(), default=1) < SMALL if isinstance(prior, dict) else prior < SMALL
            for prior in (self.prior_alpha, self.prior_beta)
        )

    @property
    def nanoseconds(self) -> float:
        return _SMALL_PRIOR_NANOSECONDS if self._has_small_prior else self.nanoseconds_per_arm

    def needs_binary(self, binary: bool) -> bool:
        """Whether the model is Beta."""
        if self.model:
            return self.model == "beta"
        given = self.model_fields_set
        return bool(given & _BETA_SETTINGS) or (binary and not given & _GAUSSIAN_SETTINGS)

    def check(self, context: Context) -> None:
        beta = self.needs_binary(context.binary)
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
        for name, table in self._tables.items():
            check_complete(name, table, context)

    def _beta_prior(self, context: Context) -> tuple[Any, Any]:
        """Numbers, or columns where they are given by arm."""
        alpha, beta = (
            scalar_or_column(prior, context) for prior in (self.prior_alpha, self.prior_beta)
        )
        return (beta, alpha) if context.lower_is_better else (alpha, beta)

    def _gaussian_prior(self, context: Context) -> tuple[Any, Any]:
        """The mean and the precision, likewise."""
        mean = scalar_or_column(self.prior_mean, context)
        precision = scalar_or_column(self.prior_sd, context) ** -2 if self.prior_sd else 0.0
        return context.binary - mean if context.lower_is_better else mean, precision

    def prob_best(self, seen: Totals, context: Context, active: Flags | None = None) -> Floats:
        # Without outcomes, equal priors tie. One column usually settles it.
        if not (seen.counts[:, 0].any() or seen.counts.any() or self._tables):
            return normalised(np.ones(seen.counts.shape) * (True if active is None else active))
        if not self.needs_binary(context.binary):
            variances = np.float64(self.outcome_sd**2) if self.outcome_sd else seen.variances
            # Equal outcomes can leave a rounding error, which is narrower than a mean's last digit.
            spread = variances > (0 if self.outcome_sd else 1e-26 * seen.means**2)
            data_precisions = seen.counts / np.where(spread, variances, np.inf)
            return self.prob_best_of_means(seen.means, data_precisions, context, active)
        successes, trials, prior = seen.sums, seen.counts, self._beta_prior(context)
        if self._tables or self._has_small_prior:
            alphas, betas = successes + prior[0], trials - successes + prior[1]
            among = np.ones((len(trials), 1), bool) if active is None else active
            return any_beta_prob_best(alphas, betas, among, self._deep)
        if active is not None:
            successes, trials = successes * active, np.where(active, trials, _HOPELESS_TRIALS)
        prob_best = beta_prob_best(successes, trials, prior, self._deep)
        if self._deep:
            beta_tiny_chances(prob_best, successes + prior[0], trials - successes + prior[1])
        return prob_best if active is None else prob_best * active

    def prob_best_of_means(
        self, means: Floats, data_precisions: Floats, context: Context, active: Flags | None
    ) -> Floats:
        """P(best) from estimates and their precisions."""
        prior_mean, prior_precision = self._gaussian_prior(context)
        precisions = data_precisions + prior_precision
        if active is not None:  # an arm that is closed or dropped is not waited for
            gone = ~active & [[arm not in self.never_dropped] for arm in context.arms]
            precisions = np.where(gone & (precisions == 0), 1.0, precisions)
        ready = (precisions > 0).all(axis=0)
        precisions = np.where(ready, precisions, 1.0)
        means = means + (prior_mean - means) * (prior_precision / precisions)
        means, sds = means * ready, 1 / np.sqrt(precisions)
        if active is not None:
            means = np.where(active, means, -np.inf)
        prob_best = gaussian_prob_best(means, sds, self._deep)
        if self._deep:
            gaussian_tiny_chances(prob_best, means, sds)
        return prob_best if active is None else prob_best * active

    @property
    def _deep(self) -> bool:
        return self.needs_tiny_chances or self.tempering < 1

    def tempered(self, prob_best: Floats) -> Floats:
        return prob_best if self.tempering == 1 else normalised(prob_best**self.tempering)

    def shares(self, situation: Situation, context: Context) -> Floats:
        return self.tempered(self.prob_best(situation.seen, context, situation.active))

    def unit_rule(self, context: Context) -> UnitRule | None:
        if type(self) is not Thompson or self.tempering != 1:
            return None
        if self._tables or self._has_small_prior:
            return None
        if self.needs_binary(context.binary):
            return BetaRule(*self._beta_prior(context))
        return GaussianRule(*self._gaussian_prior(context), self.outcome_sd or 0.0)

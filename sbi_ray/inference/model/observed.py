"""An experiment beside its design: all that can be known without simulating."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment
from sbi_ray.core.notices import Notice
from sbi_ray.core.totals import Totals
from sbi_ray.designs import Design, Plan
from sbi_ray.designs.late_outcomes import arrivals_are_unknown, nearest_shares
from sbi_ray.designs.replay import is_running, replay
from sbi_ray.errors import InputError
from sbi_ray.inference.model.drift.comparisons import (
    Comparisons,
    plain_comparisons,
    weighted_comparisons,
)
from sbi_ray.inference.model.drift.fit import DriftFit
from sbi_ray.inference.model.drift.imbalance import added_covariance
from sbi_ray.inference.model.drift.stretches import shares_moved, stretches_of
from sbi_ray.inference.model.fitting.arms import Arms
from sbi_ray.inference.model.spread import Spread
from sbi_ray.simulation.families import Normal

# Width: the length that a confidence sequence is tuned to where none is planned.
_GUESSED_BATCHES, _GUESSED_UNITS = 10, 10_000


@dataclass(frozen=True, eq=False)
class Derivation:
    """How a metric that the design never saw stands to the reward, and to its own family."""

    source: "Observed"  # of the reward
    correlation: float | None  # None if the log does not give it
    plain_means: Floats
    # What each arm's variance is, over what its family would make it.
    variance_factors: Floats | None = None
    shared_variance: float = 0.0  # of an error that all arms' means have in common
    notes: tuple[Notice, ...] = ()
    spread: Spread = field(default_factory=Spread)
    lacking_denominator: tuple[int, ...] = ()  # the arms with too little of it for a ratio


@dataclass(frozen=True, eq=False)
class Observed:
    """One metric's view of an experiment. That metric stands in the experiment's `reward`."""

    experiment: Experiment
    plan: Plan
    arms: Arms
    interim: bool
    derivation: Derivation | None = None
    steady: bool = False  # whether the whole log is taken as one stretch
    effects_may_move: bool = True  # False where the user says that no mean ever moves

    @classmethod
    def of(
        cls, experiment: Experiment, design: Design, family: str, interim: bool | None = None
    ) -> "Observed":
        if experiment.reward.first_non_binary and design.policy.needs_binary(False):
            raise InputError(
                f"{experiment.reward.first_non_binary}: the outcome is not 0 or 1, as the model "
                f"in {design.source} needs. Mend the log, or use Thompson with "
                'model = "gaussian".'
            )
        if not (design.known or experiment.period_labels or experiment.reward.weighted):
            raise InputError(
                f"experiment {experiment.name!r}: without a design, arms can be compared only "
                "within batches, and the log has neither batches nor times. Totals over a whole "
                "bandit hide when each arm got its units. Add a column of batches or times, or "
                "give the design. If the split was even throughout, --design uniform is all that "
                "it takes."
            )
        if interim is None:
            interim = design.is_planned and is_running(design, experiment)
        if interim and design.policy.uses_horizon and not design.is_planned:
            raise InputError(
                f"{design.source}, for experiment {experiment.name!r}: {design.policy.name} "
                "depends on the horizon, which a running experiment's log does not show. Add "
                "planned_batches or planned_units or, if it has ended, give --final."
            )
        plan = design.plan_for(experiment, so_far=interim)
        if (open_arms := plan.open_arms(len(experiment.counts))) is not None:
            experiment = replace(experiment, open_arms=open_arms)
        arms = Arms.of(experiment, family, plan.context.lower_is_better)
        if design.policy.needs_binary(experiment.reward.binary) and not arms.binary:
            raise InputError(
                f"{design.source}, for experiment {experiment.name!r}: the design needs outcomes "
                f"of 0 or 1, which the family {arms.family.name} does not give. Leave the "
                "family out."
            )
        return cls(experiment, plan, arms, interim)

    @cached_property
    def probabilities(self) -> Floats | None:
        """The design's assignment probabilities in each period, if they can be recomputed."""
        if self.derivation:
            return self.derivation.source.probabilities
        design = self.plan.design
        is_known = design.known and not arrivals_are_unknown(design, self.experiment)
        return replay(design, self.experiment) if is_known else None

    @cached_property
    def plausible_shares(self) -> Floats | None:
        """The same or, where outcomes came at unknown times, the likeliest that those allow."""
        if arrivals_are_unknown(self.plan.design, self.experiment):
            return nearest_shares(self.plan.design, self.experiment)
        return self.probabilities

    @property
    def contextual(self) -> bool:
        """Whether the logged probabilities differ among the units of one arm and batch."""
        return self._has_weights and not self.experiment.per_unit

    @property
    def _has_weights(self) -> bool:
        source = self.derivation.source if self.derivation else self
        return source.experiment.reward.weighted is not None

    @property
    def resimulable(self) -> bool:
        return self.plan.design.known and not self.contextual

    @cached_property
    def fixed_split(self) -> bool:
        """Whether every arm had one share throughout, so that drift cannot bias anything.

        The design must say so, and the log's batches or times must not show otherwise.
        """
        if self.derivation:
            return self.derivation.source.fixed_split
        if not (self.resimulable and self.plan.design.has_steady_shares):
            return False
        return not (self.in_time_order and shares_moved(self.experiment))

    @property
    def in_time_order(self) -> bool:
        """Whether the periods' order means anything. Under a fixed split, rows may come in any."""
        unlabelled = self.experiment.per_unit and not self.experiment.period_labels
        return not (unlabelled and self.resimulable and self.plan.design.has_steady_shares)

    @property
    def weighs_units(self) -> bool:
        """Whether plain means may be confounded, and the log's probabilities can undo that."""
        return self._has_weights and not self.resimulable

    @cached_property
    def comparisons(self) -> Comparisons:
        """The drift fit's cells, weighted if they must be."""
        make = weighted_comparisons if self.weighs_units else plain_comparisons
        return make(self.experiment, self.drift, self.cell_variances)

    @cached_property
    def drift(self) -> DriftFit:
        starts, (counts, sums, deviations) = stretches_of(self.experiment, whole=self.steady)
        assumed = counts * self.arms.assumed_variances
        return DriftFit(self.arms, starts, Totals(counts, sums, deviations + assumed))

    def added_covariance(self, arms: list[int]) -> Floats:
        """What the drift's model leaves out of the covariance of these arms' adjusted estimates."""
        if self.steady or not self.effects_may_move:
            return np.zeros((len(arms), len(arms)))
        if (key := tuple(arms)) not in self._added_covariances:
            weights = self.drift.averages.cell_weights(arms)
            self._added_covariances[key] = added_covariance(
                self.drift, self.comparisons, weights, arms
            )
        return self._added_covariances[key]

    @cached_property
    def _added_covariances(self) -> dict[tuple[int, ...], Floats]:
        return {}

    @cached_property
    def without_drift(self) -> "Observed":
        return self if self.steady else replace(self, steady=True)

    def after(self, periods: int) -> "Observed":
        """The reward as it stood then, but for the shape of its outcomes. The plan stays whole."""
        so_far = self.experiment.first(periods)
        family = "auto" if self.arms.binary else self.arms.family.name
        arms = Arms.of(so_far, family, self.arms.direction < 0)
        return replace(self, experiment=so_far, arms=arms, interim=True)

    @property
    def variance_factors(self) -> Floats | float:
        factors = self.derivation.variance_factors if self.derivation else None
        return 1.0 if factors is None else factors

    @cached_property
    def cell_variances(self) -> Floats:
        """The variance of one outcome in each cell of the drift's fit."""
        fit, rescaled = self.drift, isinstance(self.variance_factors, np.ndarray)
        if rescaled and not isinstance(self.arms.family, Normal):
            return fit.weighting.variances(fit.cell_means) * self.variance_factors
        return fit.cell_variances * self.variance_factors

    @cached_property
    def average_variances(self) -> Floats:
        """The variance of one outcome of each arm, over all traffic."""
        return np.asarray(self.drift.traffic @ self.cell_variances)

    @property
    def fair_share(self) -> float:
        """An arm's units under equal shares: a sample size that no outcome has influenced."""
        horizon, experiment = self.plan.context.horizon, self.experiment
        if self.interim and not self.plan.design.is_planned:
            # It must also be the same at every look, which the log's length is not.
            horizon = (
                _GUESSED_UNITS
                if experiment.per_unit
                else _GUESSED_BATCHES * int(experiment.period_sizes[0])
            )
        return horizon / len(experiment.arms)

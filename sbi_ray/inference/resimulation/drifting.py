"""The course on which means drift as the log's did, and arms are compared within stretches.

Cells are weighted as at the estimates, whatever the null. So a trajectory has one adjusted
estimate of each arm, which serves every null.
"""

from functools import cached_property

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.designs import Plan
from sbi_ray.inference.drift.accumulator import Cells, ScoreAccumulator
from sbi_ray.inference.drift.score import Averages, LinearModel, ridges
from sbi_ray.inference.drift.stretches import stretch_firsts
from sbi_ray.inference.fitting.arms import Arms
from sbi_ray.inference.resimulation.courses import Course, Readings, in_focus
from sbi_ray.numerics.interpolation import logistic_nodes
from sbi_ray.numerics.streams import Streams
from sbi_ray.simulation.engine import simulate
from sbi_ray.simulation.families import Normal
from sbi_ray.simulation.scenario import Drift, Scenario
from sbi_ray.simulation.weighing_kernel import COUNT, ESTIMATE, EXPOSURES, SPREAD, SURPLUS, VARIANCE

# The per-unit kernel sums outcomes in float32. In standard deviations, it can carry this much
# drift in one outcome, and in their sum.
_MOST_DRIFT, _MOST_SUMMED_DRIFT = 10.0, 4e6
_BORROWED_EVENTS = 2


class DriftingCourse(Course):
    name = "drifting"

    @property
    def arms(self) -> Arms:
        return self.observed.drift.adjusted

    @cached_property
    def reference(self) -> Floats:
        """Weights must suit the nulls too, so an arm with few events borrows a little of all's."""
        arms, counts = self.arms, self.observed.arms.totals.counts
        if isinstance(arms.family, Normal):
            return arms.means
        events, pooled = (counts @ own / counts.sum() for own in (arms.events_per_unit, arms.means))
        borrowed = _BORROWED_EVENTS / max(events, 1 / counts.sum())
        return self.weighting.kept((counts * arms.means + borrowed * pooled) / (counts + borrowed))

    @cached_property
    def _starts(self) -> Integers:
        """The log's stretches, then those of any steps that a stopping rule spared it."""
        schedule, logged = self.observed.plan.schedule, self.observed.experiment.horizon
        starts = self.observed.drift.starts
        if schedule.horizon == logged:
            return starts
        later = np.append(logged, schedule.starts[schedule.starts > logged])
        firsts = stretch_firsts(later, schedule.horizon, len(self.arms.means))
        return np.append(starts, later[firsts])

    @cached_property
    def plan(self) -> Plan:
        if (plan := self.observed.plan).ignores_outcomes:
            return plan.with_pulls(self.observed.drift.cells.counts)
        return plan.cut_after(self._starts)

    @cached_property
    def _damping(self) -> float:
        """Drift that large already swamps the design, and the estimates do not depend on it."""
        if not (self.plan.unit_rule and isinstance(self.arms.family, Normal)):
            return 1.0
        most = min(_MOST_DRIFT, _MOST_SUMMED_DRIFT / self.plan.schedule.horizon)
        most *= np.sqrt(self.spreads(np.arange(len(self.reference)), self.reference).min())
        return float(most / max(np.abs(self.observed.drift.baseline).max(), most, 1e-300))

    @cached_property
    def _drift(self) -> tuple[Floats, Floats]:
        """Each stretch's baseline and traffic. Those that the log never reached are average."""
        fit = self.observed.drift
        unseen = np.zeros(len(self._starts) - len(fit.starts))
        return np.append(self._damping * fit.baseline, unseen), np.append(fit.traffic, unseen)

    @property
    def has_ratios(self) -> bool:
        # Drift moves the share of zeros among amounts, which a trajectory's totals do not show.
        return not (self.arms.skewed and self.observed.drift.baseline.any())

    def by_stretch(self, averages: Floats) -> Floats:
        return self.arms.family.drifted(averages, *self._drift)

    def scenario(self, averages: Floats, by_stretch: Floats) -> Scenario:
        return Scenario(self.arms.family, averages, Drift(self._starts, by_stretch))

    @cached_property
    def _reference_by_stretch(self) -> Floats:
        return self.arms.family.drifted(self.reference[None], *self._drift)[:, 0]

    @cached_property
    def _nodes(self) -> tuple[list[int], Floats]:
        """The stretches whose costs give all the others', and each stretch's share in them."""
        return logistic_nodes(self._drift[0] * self.arms.binary)

    def log_ratios(self, arms: Integers, by_stretch: Floats) -> tuple[Floats, Floats]:
        nodes = self._nodes[0]
        reference = self._reference_by_stretch[nodes][:, arms]
        slopes, costs = self.arms.family.of_arms(arms).log_ratio(reference, by_stretch[nodes])
        # The slopes differ only for a rate on a bound, whose every outcome is its mean.
        return slopes[0], costs - (slopes - slopes[0]) * (by_stretch[nodes] - reference)

    def _model(self, means: Floats) -> LinearModel:
        family = self.weighting.family
        return LinearModel(
            self.observed.drift.cells.counts, family.slopes(means), family.variances(means)
        )

    @cached_property
    def _weights(self) -> LinearModel:
        """Of the trajectories' cells."""
        return self._model(self._reference_by_stretch)

    @cached_property
    def assumed_spreads(self) -> Floats:
        return self.weighting.variances(self.reference)

    @cached_property
    def _factors(self) -> Floats:
        """For the exposures and, where spreads are estimated, for the drift's part in them."""
        shifts = (self._reference_by_stretch - self.reference)[..., None]
        shares = self._nodes[1][:, None].repeat(len(self.reference), axis=1)
        return np.concatenate([shifts, shares] + [shifts, shifts**2] * (not self.arms.binary), -1)

    def read(
        self,
        scenario: Scenario,
        guesses: Integers,
        streams: Streams,
        focus: Integers,
        columns: tuple[int, ...],
    ) -> Readings:
        weights, exposures = self._weights, len(self._nodes[0])
        means = self.guessed_by_stretch.copy()  # for the arms that have no effect of their own
        means[:, :, columns] = self._reference_by_stretch[:, None, columns]
        cells = map(np.ascontiguousarray, (means, weights.slopes, weights.gains, self._factors))
        accumulator = ScoreAccumulator(Cells(*cells), columns, focus, guesses)
        everyone = simulate(self.plan, scenario, streams, accumulator)
        found = accumulator.finish(
            ridges(weights.slopes * weights.gains, self.plan.schedule.horizon),
            everyone.counts.sum(axis=0),
        )
        values = self._counted(totals := in_focus(everyone, focus), focus, exposures)
        values[:, ESTIMATE], values[:, SURPLUS] = found.corrections, found.moments[:, 0]
        values[:, VARIANCE] = found.covariances[[at * (at + 3) // 2 for at in range(len(values))]]
        values[:, EXPOSURES:] = found.moments[:, 2 : 2 + exposures]
        if not self.arms.binary:
            surplus, products, _, moved, squares = found.moments.swapaxes(0, 1)
            shift = moved / np.maximum(totals.counts, 1)
            explained = 2 * (products - shift * surplus) + squares - shift * moved
            deviations = totals.squared_deviations - explained
            own = focus.T[..., None]
            values[:, SPREAD] = self._own_spreads(own, totals.counts, deviations, shift)
        return Readings(values, found.covariances)

    def _own_spreads(
        self, arms: Integers, counts: Floats, deviations: Floats, shifts: Floats
    ) -> Floats:
        """The spread about the drifting mean, as it would be at the average over all traffic.

        `shifts` say how far above that average the reference lay where the units were.
        """
        assumed = self.weighting.of_arms(arms).variances(self.reference[arms] + shifts)
        least = 1e-12 * assumed
        if self.arms.skewed:  # with no amount at all, the rivals' noise would be blown up
            least = self.weighting.least_variances(self.observed.arms.totals.counts)[arms]
        found = np.maximum(deviations / np.maximum(counts - 1, 1), least)
        return np.where(counts > 1, found / assumed, 1) * self.assumed_spreads[arms]

    @cached_property
    def _logged_means(self) -> Floats:
        """The reference in the log's own stretches, with all their drift."""
        fit = self.observed.drift
        if self._damping == 1:
            return self._reference_by_stretch[: len(fit.starts)]
        return self.arms.family.drifted(self.reference[None], fit.baseline, fit.traffic)[:, 0]

    @cached_property
    def _estimator(self) -> Averages:
        return self._model(self._logged_means).averages(np.eye(len(self.reference)))

    @cached_property
    def in_the_log(self) -> Readings:
        fit, means, everyone = self.observed.drift, self._logged_means, len(self.reference)
        counts, covariance = self.observed.arms.totals.counts, self._estimator.covariance
        values = np.zeros((everyone, EXPOSURES))
        values[:, COUNT], values[:, VARIANCE] = counts, np.diag(covariance)
        values[:, ESTIMATE] = self._estimator.corrections(fit.surplus(means))
        if not self.arms.binary:
            shifts = (fit.cells.counts * (means - self.reference)).sum(axis=0) / counts.clip(1)
            deviations = fit.spread_about(means)
            values[:, SPREAD] = self._own_spreads(np.arange(everyone), counts, deviations, shifts)
        return Readings(
            values[..., None, None], covariance[np.tril_indices(everyone)][:, None, None]
        )

    @cached_property
    def _sensitivities(self) -> tuple[Floats, Floats, Floats]:
        """The log's corrections if its means were the reference's averages throughout.

        Then how they fall as each arm's average rises, and as it answers to the overall drift.
        """
        fit, estimator = self.observed.drift, self._estimator
        level = (self._logged_means - self.reference) @ fit.shares[:, None]
        return (
            estimator.corrections(fit.surplus(self.reference)),
            estimator.corrections_by_arm(fit.cells.counts),
            estimator.corrections_by_arm(fit.cells.counts * level),
        )

    def other_excesses(self, arms: list[int], means: Floats) -> list[Floats]:
        """How far these arms' estimates lie above `means`, if drift is shared in another way."""
        fit, (corrections, per_average, per_response) = self.observed.drift, self._sensitivities
        averages = np.tile(self.arms.means, (len(means), 1))
        averages[:, arms] = means
        flat = corrections[arms] - (averages - self.reference) @ per_average[:, arms]
        return [
            flat - responses @ per_response[:, arms] / (responses @ fit.shares[:, None])
            for responses in self.weighting.other_responses(averages, fit.proportional)
        ]

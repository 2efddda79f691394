"""The course on which the means drift as the log's did, and arms are compared within stretches.

Each trajectory is simulated with the log's baselines. It then estimates them afresh, as the log
had to, by the formulas of `model.drift.score` and with the weights of `cell_weights`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.designs import Plan
from sbi_ray.inference.model.drift.score import LinearModel, ridges
from sbi_ray.inference.model.drift.stretches import stretch_firsts
from sbi_ray.inference.model.fitting.arms import Arms
from sbi_ray.inference.testing.cell_weights import CellWeights
from sbi_ray.inference.testing.courses import Course, in_focus
from sbi_ray.inference.testing.real_log import RealLog
from sbi_ray.inference.testing.statistic import Adjusting, Readings
from sbi_ray.numerics.interpolation import logistic_nodes
from sbi_ray.numerics.streams import Streams
from sbi_ray.simulation.accumulator import Cells, ScoreAccumulator
from sbi_ray.simulation.engine import simulate
from sbi_ray.simulation.families import Normal
from sbi_ray.simulation.scenario import Drift, Scenario
from sbi_ray.simulation.weighing_kernel import SPREAD

# Validity: the per-unit kernel sums outcomes in float32. In standard deviations, that can carry
# this much drift in one outcome, and in their sum, before rounding swamps the noise.
_MOST_DRIFT, _MOST_SUMMED_DRIFT = 10.0, 4e6


@dataclass(frozen=True, eq=False)
class DriftingCourse(Course):
    name = "drifting"
    drifts = True

    given_weights: CellWeights | None = None  # for a null that is too far for the usual ones

    @cached_property
    def arms(self) -> Arms:
        return self.observed.drift.adjusted

    @cached_property
    def weights(self) -> CellWeights:
        return self.given_weights or CellWeights.of(self.observed.drift)

    @cached_property
    def reference(self) -> Floats:
        return self.weights.reference

    def too_far(self, arms: Integers, means: Floats) -> Flags:
        return self.real_log.too_far(arms, means)

    def weighted_at(self, arms: list[int], means: Floats) -> Self:
        return replace(self, given_weights=self.weights.moved_to(arms, means))

    def adjusting(self, arms: Integers, means: Floats) -> Adjusting:
        weights, moving = self.weights, not isinstance(self.arms.family, Normal)
        sensitivities = weights.sensitivities(arms, means)
        return Adjusting(sensitivities.T, weights.assumed_spreads[arms].T, moving)

    @cached_property
    def _starts(self) -> Integers:
        """Where the log's stretches begin, then those of any steps that a stopping rule spared."""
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
        """The factor, at most 1, that shrinks the simulated drift to what float32 can carry.

        That does no harm: drift of that size already dictates what the design does, and the
        adjusted estimates do not depend on it.
        """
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
    def reaches_all(self) -> bool:
        return isinstance(self.arms.family, Normal)

    def out_of_reach(self, arms: Integers, means: Floats) -> Flags:
        if self.arms.binary:
            return self.too_far(arms, means)
        # Drift moves the share of zeros among amounts, which a trajectory's totals do not show.
        if self.arms.skewed and self.observed.drift.baseline.any():
            return np.ones(means.shape, bool)
        return super().out_of_reach(arms, means)

    def by_stretch(self, averages: Floats) -> Floats:
        return self.arms.family.drifted(averages, *self._drift)

    def scenario(self, averages: Floats, by_stretch: Floats) -> Scenario:
        return Scenario(self.arms.family, averages, Drift(self._starts, by_stretch))

    @cached_property
    def _reference_by_stretch(self) -> Floats:
        return self.by_stretch(self.reference[None])[:, 0]

    @cached_property
    def _nodes(self) -> tuple[list[int], Floats]:
        """A few stretches, and each stretch's share in them, for interpolating a unit's cost.

        A rate's cost in the likelihood ratio is a smooth function of the baseline. So a trajectory
        need keep only its units' total share in each of these few: its exposures.
        """
        return logistic_nodes(self._drift[0] * self.arms.binary)

    def log_ratios(self, arms: Integers, by_stretch: Floats) -> tuple[Floats, Floats]:
        nodes = self._nodes[0]
        reference = self._reference_by_stretch[nodes][:, arms]
        slopes, costs = self.arms.family.of_arms(arms).log_ratio(reference, by_stretch[nodes])
        # The slopes differ only for a rate on a bound, whose every outcome is its mean.
        return slopes[0], costs - (slopes - slopes[0]) * (by_stretch[nodes] - reference)

    @cached_property
    def _model(self) -> LinearModel:
        """The slopes and variances of the trajectories' cells."""
        return self.weights.model(self._reference_by_stretch)

    @cached_property
    def _cells(self) -> Cells:
        """Its factors multiply each cell's totals, to give the moments that `read` unpacks."""
        model, shifts = self._model, (self._reference_by_stretch - self.reference)[..., None]
        shares = self._nodes[1][:, None].repeat(len(self.reference), axis=1)
        factors = [shifts, self.weights.relative(model.slopes)[..., None], shares]
        factors += [shifts, shifts**2] * (not self.arms.binary)
        return Cells(
            self.guessed_by_stretch,
            np.ascontiguousarray(model.slopes),
            np.ascontiguousarray(model.gains),
            np.ascontiguousarray(np.concatenate(factors, axis=-1)),
            ridges=ridges(model.slopes * model.gains, self.plan.schedule.horizon),
            exposures=len(self._nodes[0]),
        )

    def read(
        self,
        scenario: Scenario,
        guesses: Integers,
        streams: Streams,
        focus: Integers,
        columns: tuple[int, ...],
    ) -> Readings:
        means = self.guessed_by_stretch.copy()  # for the arms that share one effect
        means[:, :, columns] = self._reference_by_stretch[:, None, columns]
        accumulator = ScoreAccumulator(self._cells._replace(means=means), columns, focus, guesses)
        totals = in_focus(simulate(self.plan, scenario, streams, accumulator), focus)
        values = accumulator.values
        self._count_surprises(values, totals, focus)
        if not self.arms.binary:
            # The squared deviations from the arm's plain mean, less what its drift explains.
            surplus, shifted_surplus, *_, shifts, squared_shifts = accumulator.moments
            shift = shifts / np.maximum(totals.counts, 1)
            explained = 2 * (shifted_surplus - shift * surplus) + squared_shifts - shift * shifts
            values[:, SPREAD] = self.weights.estimated_spreads(
                focus.T[..., None], totals.counts, totals.squared_deviations - explained, shift
            )
        return Readings(values, accumulator.covariances)

    @cached_property
    def real_log(self) -> RealLog:
        fit = self.observed.drift
        cell_means = self._reference_by_stretch[: len(fit.starts)]
        if self._damping < 1:  # the log had all of its drift
            undamped = self.arms.family.drifted(self.reference[None], fit.baseline, fit.traffic)
            cell_means = undamped[:, 0]
        return RealLog(self.weights, cell_means)

    @cached_property
    def in_the_log(self) -> Readings:
        return self.real_log.readings

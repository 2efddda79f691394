"""The method `envelope` under drift: arms are compared only within stretches that they share."""

from functools import cached_property

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.designs import Plan
from sbi_ray.inference.drift.accumulator import ScoreAccumulator, columns_of
from sbi_ray.inference.drift.stretches import stretch_firsts
from sbi_ray.inference.fitting.arms import Arms
from sbi_ray.inference.resimulation.methods import Envelope, InTheLog, Resimulated
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.streams import Streams
from sbi_ray.simulation.engine import simulate
from sbi_ray.simulation.families import Normal
from sbi_ray.simulation.scenario import Drift, Scenario

# The per-unit kernel sums outcomes in float32. In standard deviations, it can carry this much
# drift in one outcome, and in their sum.
_MOST_DRIFT, _MOST_SUMMED_DRIFT = 10.0, 4e6
# In standard errors. A bias this small costs under a point of coverage, so it is not allowed for.
_HARMLESS_BIAS = 0.2


def allowing_for(scores: Floats) -> tuple[Floats, Floats]:
    """The range of the log's scores, which have a row for each way of sharing drift."""
    least = np.minimum(scores[0], scores.min(axis=0) + _HARMLESS_BIAS)
    return least, np.maximum(scores[0], scores.max(axis=0) - _HARMLESS_BIAS)


class DriftFitEnvelope(Envelope):
    """Starts from the drift fit's estimates, and pays for the adjusted score."""

    relative_cost = 1.3

    @property
    def adjusted(self) -> bool:
        return not self.observed.steady

    @property
    def arms(self) -> Arms:
        return self.observed.drift.adjusted


class AdjustedEnvelope(DriftFitEnvelope):
    @cached_property
    def _starts(self) -> Integers:
        """The log's stretches, then those of any steps that a stopping rule spared it."""
        schedule, logged = self.observed.plan.schedule, self.observed.experiment.horizon
        starts = self.observed.drift.starts
        if schedule.horizon == logged or self.observed.steady:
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
        """Drift that large already swamps the design, and the score does not depend on it."""
        if not (self.plan.unit_rule and isinstance(self.arms.family, Normal)):
            return 1.0
        most = min(_MOST_DRIFT, _MOST_SUMMED_DRIFT / self.plan.schedule.horizon)
        most *= self.arms.sds[self.target.arms].min()
        return float(most / max(np.abs(self.observed.drift.baseline).max(), most, 1e-300))

    def scenario(self, nulls: Floats) -> Scenario:
        return self.drifting(super().scenario(nulls))

    def drifting(self, constant: Scenario) -> Scenario:
        """Stretches that the log never reached are given its average baseline."""
        fit = self.observed.drift
        unseen = np.zeros(len(self._starts) - len(fit.starts))
        baseline, traffic = (np.append(own, unseen) for own in (fit.baseline, fit.traffic))
        means = constant.family.drifted(constant.means, self._damping * baseline, traffic)
        return Scenario(constant.family, constant.means, Drift(self._starts, means))

    def in_the_log(self, scenario: Scenario, nulls: Floats) -> InTheLog:
        """The range is over the ways in which the arms may answer to drift."""
        assert scenario.drift
        fit, averages = self.observed.drift, scenario.means[:, None]
        means = scenario.drift.means[: len(fit.starts)].transpose(1, 0, 2)
        if self._damping < 1:
            means = averages + fit.baseline[:, None]
        model = fit.weighting.model(fit.cells.counts, means)
        contrasts = np.zeros((*scenario.means.shape, 1))
        contrasts[:, self.target.arms, 0] = self.target.contrasts(nulls).T
        estimator = model.averages(contrasts)
        others = fit.weighting.other_means(averages, means, fit.shares, fit.proportional)
        excesses = [estimator.corrections(fit.surplus(own))[:, 0] for own in (means, *others)]
        scale = np.sqrt(estimator.covariance[:, 0, 0])
        if not self.arms.binary:
            own, counts = self.target.arms, self.seen.counts
            spread = fit.spread_about(means)[:, own].T[..., None]
            centres = (fit.cells.counts * means).sum(axis=1)[:, own].T[..., None] / counts
            scale = scale * self._own_spread(nulls, counts, spread, centres)[:, 0]
        return InTheLog(*allowing_for(np.array(excesses) / scale), scale)

    def resimulate(self, scenario: Scenario, nulls: Floats, streams: Streams) -> Resimulated:
        found, accumulator = self.scored(scenario, self.target.contrasts(nulls).T, streams)
        if self.arms.binary:
            return found
        spread = self._own_spread(
            nulls, found.totals.counts, *accumulator.about_drift(found.totals)
        )
        return found._replace(statistics=found.statistics / spread)

    def scored(
        self, scenario: Scenario, contrasts: Floats, streams: Streams
    ) -> tuple[Resimulated, ScoreAccumulator]:
        """The trajectories, with their scores for these weights of the target's arms."""
        columns = columns_of(self.target, self.observed.arms.totals.counts)
        weighting = self.observed.drift.weighting
        accumulator = ScoreAccumulator(self.target, contrasts, columns, scenario, weighting)
        everyone = simulate(self.plan, scenario, streams, accumulator)
        totals = self.own_totals(everyone)
        scores, shared = accumulator.scores(everyone.counts.sum(axis=0).reshape(-1, LANES))
        return Resimulated(totals, scores, shared & (totals.counts.min(axis=0) > 0)), accumulator

    def _own_spread(
        self, nulls: Floats, counts: Floats, deviations: Floats, means: Floats
    ) -> Floats:
        """The standard error from a trajectory's own variances, over that from the weights'.

        Studentising so allows for variances that are estimated, and for skewed outcomes.
        """
        own, everyone = self.target.arms, np.zeros((*means.shape[1:], len(self.arms.means)))
        everyone[..., own] = np.moveaxis(means, 0, -1)
        weighting = self.observed.drift.weighting
        assumed = np.moveaxis(weighting.variances(everyone)[..., own], -1, 0)
        least = 1e-12 * assumed
        if self.arms.skewed:  # with no amount at all, the rivals' noise would be blown up
            least = weighting.least_variances(self.observed.arms.totals.counts)[own, None, None]
        found = np.maximum(deviations / np.maximum(counts - 1, 1), least)
        found = np.where(counts > 1, found, assumed)
        weights = self.target.contrasts(nulls[:, None]) ** 2 / np.maximum(counts, 1)
        return np.asarray(np.sqrt((weights * found).sum(axis=0) / (weights * assumed).sum(axis=0)))

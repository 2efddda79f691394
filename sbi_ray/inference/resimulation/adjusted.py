"""The method `envelope` under drift: arms are compared only within stretches that they share."""

from functools import cached_property

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.designs import Plan
from sbi_ray.inference.drift.accumulator import ScoreAccumulator, columns_of
from sbi_ray.inference.drift.stretches import stretch_firsts
from sbi_ray.inference.fitting.arms import Arms
from sbi_ray.inference.resimulation.methods import Envelope, InTheLog, Resimulated
from sbi_ray.numerics.streams import Streams
from sbi_ray.simulation.engine import simulate
from sbi_ray.simulation.families import Normal
from sbi_ray.simulation.scenario import Drift, Scenario

# The per-unit kernel sums outcomes in float32. In standard deviations, it can carry this much
# drift in one outcome, and in their sum.
_MOST_DRIFT, _MOST_SUMMED_DRIFT = 10.0, 4e6
# In standard errors. A bias this small costs under a point of coverage, so it is not allowed for.
_HARMLESS_BIAS = 0.2


class AdjustedEnvelope(Envelope):
    drift = "adjusted"
    relative_cost = 1.3

    @property
    def arms(self) -> Arms:
        return self.observed.drift.adjusted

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
        """Drift that large already swamps the design, and the score does not depend on it."""
        if not (self.plan.unit_rule and isinstance(self.arms.family, Normal)):
            return 1.0
        most = min(_MOST_DRIFT, _MOST_SUMMED_DRIFT / self.plan.schedule.horizon)
        most *= self.arms.sds[self.target.arms].min()
        return float(most / max(np.abs(self.observed.drift.baseline).max(), most, 1e-300))

    def scenario(self, nulls: Floats) -> Scenario:
        """Stretches that the log never reached are given its average baseline."""
        fit, constant = self.observed.drift, super().scenario(nulls)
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
        estimator = model.averages(fit.contrast(self.target)[:, None])
        shares = fit.plain.totals.counts / fit.plain.totals.counts.sum()
        level = (means - averages) @ shares[:, None]
        others = (
            averages + level * responses / (responses @ shares[:, None])
            for responses in fit.weighting.other_responses(averages, fit.proportional)
        )
        excesses = [estimator.corrections(fit.surplus(own))[:, 0] for own in (means, *others)]
        scale = np.sqrt(estimator.covariance[:, 0, 0])
        if not self.arms.binary:
            own, counts = self.target.arms, self.seen.counts
            spread = fit.spread_about(means)[:, own].T[..., None]
            centres = (fit.cells.counts * means).sum(axis=1)[:, own].T[..., None] / counts
            scale = scale * self._own_spread(counts, spread, centres)[:, 0]
        scores = np.array(excesses) / scale
        least = np.minimum(scores[0], scores.min(axis=0) + _HARMLESS_BIAS)
        most = np.maximum(scores[0], scores.max(axis=0) - _HARMLESS_BIAS)
        return InTheLog(least, most, scale)

    def resimulate(self, scenario: Scenario, nulls: Floats, streams: Streams) -> Resimulated:
        assert scenario.drift
        weighting, means = self.observed.drift.weighting, scenario.drift.means
        slopes = weighting.slopes(means)
        columns = columns_of(self.target, self.observed.arms.totals.counts)
        accumulator = ScoreAccumulator(
            self.target, columns, scenario, slopes, slopes / weighting.variances(means)
        )
        everyone = simulate(self.plan, scenario, streams, accumulator)
        totals = self.own_totals(everyone)
        units = everyone.counts.sum(axis=0).reshape(totals.counts.shape[1:])
        scores, shared = accumulator.scores(units, weighting)
        if not self.arms.binary:
            scores /= self._own_spread(totals.counts, *accumulator.about_drift(totals))
        return Resimulated(totals, scores, shared & (totals.counts.min(axis=0) > 0))

    def _own_spread(self, counts: Floats, deviations: Floats, means: Floats) -> Floats:
        """The standard error from a trajectory's own variances, over that from the weights'.

        Studentising so allows for variances that are estimated, and for skewed outcomes.
        """
        own, everyone = self.target.arms, np.zeros((*means.shape[1:], len(self.arms.means)))
        everyone[..., own] = np.moveaxis(means, 0, -1)
        weighting = self.observed.drift.weighting
        assumed = np.moveaxis(weighting.variances(everyone)[..., own], -1, 0)
        least = 1e-12 * assumed
        if self.arms.skewed:  # with no amount at all, the rivals' noise would be blown up
            least = weighting.variances(np.zeros(len(self.arms.means)))[own, None, None]
        found = np.maximum(deviations / np.maximum(counts - 1, 1), least)
        found, counts = np.where(counts > 1, found, assumed), np.maximum(counts, 1)
        return np.asarray(np.sqrt((found / counts).sum(axis=0) / (assumed / counts).sum(axis=0)))

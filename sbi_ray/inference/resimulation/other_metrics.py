"""The method `envelope` for a metric that the design never saw.

Such a metric's error is its correlation times the reward's, plus noise that the design could not
answer to. So the reward is resimulated, moved by its regression on the metric, and noise is added.
"""

import math
from functools import cached_property

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.totals import Totals
from sbi_ray.inference.baselines.normal_test import Estimates, NormalTest
from sbi_ray.inference.resimulation.adjusted import AdjustedEnvelope, DriftFitEnvelope, allowing_for
from sbi_ray.inference.resimulation.methods import InTheLog, Resimulated
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.streams import Streams, uniforms
from sbi_ray.simulation.families import Normal
from sbi_ray.simulation.scenario import Scenario


class MetricEnvelope(DriftFitEnvelope):
    @cached_property
    def _reward(self) -> AdjustedEnvelope:
        assert self.observed.derivation
        source = self.observed.derivation.source
        source = source.without_drift if self.observed.steady else source
        return AdjustedEnvelope(source, self.target, self.settings)

    @property
    def _correlation(self) -> float:
        assert self.observed.derivation
        return self.observed.derivation.correlation or 0.0

    @cached_property
    def _scales(self) -> Floats:
        """For the target's arms: the metric's standard deviation over the reward's."""
        own, reward = self.target.arms, self._reward.arms.sds
        sds = np.sqrt(self.observed.drift.traffic @ self.observed.cell_variances)
        return np.asarray(sds[own] / np.where(reward > 0, reward, reward.max() or 1.0)[own])

    @cached_property
    def guesses(self) -> dict[str, Floats]:
        return self._reward.guesses

    def scenario(self, nulls: Floats) -> Scenario:
        own, family = self.target.arms, self._reward.arms.family
        means = np.tile(np.array(list(self.guesses.values())), (len(nulls), 1, 1))
        moves = self._correlation * (self.target_means(nulls) - self.arms.means[own]) / self._scales
        means[:, :, own] = (self._reward.arms.means[own] + moves)[:, None]
        means = np.clip(means, *family.bounds).reshape(-1, means.shape[2])
        return self._reward.drifting(Scenario(family, means))

    @cached_property
    def _tests(self) -> list[NormalTest]:
        """One for each way of sharing drift."""
        fit, own = self.observed.drift, self.target.arms
        fitted, counts = fit.traffic @ fit.cell_means, fit.plain.totals.counts[own]
        variances = (fit.traffic @ self.observed.cell_variances)[own]
        ratios = np.sqrt(variances / (fit.traffic @ fit.weighting.variances(fit.cell_means))[own])
        covariance = fit.averages.covariance[np.ix_(own, own)] * np.outer(ratios, ratios)
        parts = np.minimum(np.diag(covariance), variances / counts)
        others = fit.weighting.other_means(
            fitted[None], fit.cell_means, fit.shares, fit.proportional
        )
        estimates = (
            (fitted + fit.averages.corrections(fit.surplus(means)))[own]
            for means in (fit.cell_means, *others)
        )
        return [
            NormalTest(
                self.observed, self.target, Estimates(means, parts, covariance - np.diag(parts))
            )
            for means in estimates
        ]

    def in_the_log(self, scenario: Scenario, nulls: Floats) -> InTheLog:
        leasts, mosts = zip(*(test.scores(nulls) for test in self._tests), strict=True)
        least, most = allowing_for(np.array(leasts))[0], allowing_for(np.array(mosts))[1]
        return InTheLog(least, most, np.ones(len(nulls)))

    def tie_width(self, totals: Totals, nulls: Floats) -> float:
        return 0.0

    def resimulate(self, scenario: Scenario, nulls: Floats, streams: Streams) -> Resimulated:
        from scipy.special import ndtri

        # Drawn first, as the number of draws that follow depends on the other trajectories.
        noise = ndtri(uniforms(streams).astype(np.float64)).reshape(-1, LANES)
        contrasts = self.target.contrasts(nulls).T * self._scales
        found, _ = self._reward.scored(scenario, contrasts, streams)
        rho = self._correlation
        scores = rho * found.statistics + math.sqrt(1 - rho**2) * noise
        if isinstance(self.arms.family, Normal):  # its variance is estimated, as in Student's t
            freedom = max(self.observed.arms.totals.counts[self.target.arms].min() - 1, 1)
            scores *= 1 + (scores**2 + 1) / (4 * freedom)
        return found._replace(statistics=scores)

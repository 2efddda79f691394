"""The method `envelope` for a metric that the design never saw, such as revenue beside conversion.

Let ρ be the metric's correlation with the reward. In standard errors, the metric's error is

    ρ × (the reward's error) + √(1 - ρ²) × (normal noise),

and the design cannot have answered to that noise. So the reward is resimulated, with its means
moved by its regression on the metric, and the noise is added to its statistic.
"""

import math
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.inference.baselines.normal_test import Estimates, NormalTest
from sbi_ray.inference.model.drift.imbalance import score_range
from sbi_ray.inference.model.fitting.arms import Arms
from sbi_ray.inference.testing.methods import Envelope, Resimulated
from sbi_ray.inference.testing.statistic import Comparison, Hypotheses, Statistic
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.streams import Streams, uniforms
from sbi_ray.simulation.families import Normal
from sbi_ray.simulation.scenario import Scenario


class MetricEnvelope(Envelope):
    """`observed` and `arms` are the metric's, and `course` is the reward's."""

    relative_cost = 1.15

    @cached_property
    def arms(self) -> Arms:
        return self.observed.drift.adjusted

    @property
    def _correlation(self) -> float:
        assert self.observed.derivation
        return self.observed.derivation.correlation or 0.0

    @property
    def reach(self) -> float:
        return abs(self._correlation)

    @cached_property
    def _scales(self) -> Floats:
        """For the target's arms: the metric's standard deviation over the reward's."""
        arms, reward = self.target.arms, self.course.arms.sds
        sds = np.sqrt(self.observed.average_variances)
        return np.asarray(sds[arms] / np.where(reward > 0, reward, reward.max() or 1.0)[arms])

    def simulated_means(self, nulls: Floats) -> Floats:
        arms, reward = self.target.arms, self.course.arms
        moves = self._correlation * (self.target_means(nulls) - self.arms.means[arms])
        return reward.family.within(reward.means[arms] + moves / self._scales)

    @cached_property
    def _tests(self) -> list[NormalTest]:
        """What gives the log's statistic, for each way in which drift may be shared."""
        fit, arms = self.observed.drift, self.target.arms
        variances, counts = self.observed.average_variances[arms], fit.plain.totals.counts[arms]
        ratios = np.sqrt(variances / (fit.traffic @ fit.weighting.variances(fit.cell_means))[arms])
        covariance = fit.averages.covariance[arms][:, arms] * (ratios[:, None] * ratios)
        parts = np.minimum(covariance.diagonal(), variances / counts)
        rest = covariance - np.diag(parts) + self.observed.added_covariance(arms)
        return [
            NormalTest(self.observed, self.target, Estimates(means[arms], parts, rest))
            for means in fit.estimates_by_sharing
        ]

    @property
    def kind(self) -> Hashable:
        """Its comparison rests on its target, and so serves no other."""
        return self

    def comparison(self, tested: Hypotheses) -> Comparison:
        leasts, mosts = zip(*(test.scores(tested.nulls) for test in self._tests), strict=True)
        least, most = score_range(np.array(leasts))[0], score_range(np.array(mosts))[1]
        if isinstance(self.arms.family, Normal):  # its variance is estimated, as in Student's t
            freedom = max(self.observed.arms.totals.counts[self.target.arms].min() - 1, 1)
            least, most = _as_normal(least, freedom), _as_normal(most, freedom)
        contrasts = tested.contrasts * self._scales[:, None]
        offsets = (contrasts * tested.means.T).sum(axis=0)
        statistic = self._statistic(tested._replace(contrasts=contrasts, offsets=offsets), True)
        assert statistic.spreads is not None
        counts = self.observed.arms.totals.counts[self.target.arms, None]
        error = np.sqrt((contrasts**2 * statistic.spreads / counts).sum(axis=0))
        return Comparison(statistic, least, most, error, correlation=self._correlation)

    def resimulate(
        self, statistic: Statistic, scenario: Scenario, guesses: Integers, streams: Streams
    ) -> Resimulated:
        from scipy.special import ndtri

        # Drawn first, as the number of draws that follow depends on the other trajectories.
        noise = ndtri(uniforms(streams).astype(np.float64)).reshape(-1, LANES)
        reward, rho = super().resimulate(statistic, scenario, guesses, streams), self._correlation
        return reward._replace(statistics=rho * reward.statistics + math.sqrt(1 - rho**2) * noise)


def _as_normal(scores: Floats, freedom: float) -> Floats:
    """The z for which Fisher's expansion, z + (z³ + z) / (4 freedom), gives each of these t."""
    scale = 2 * math.sqrt((4 * freedom + 1) / 3)
    return np.asarray(scale * np.sinh(np.arcsinh(16 * freedom * scores / scale**3) / 3))

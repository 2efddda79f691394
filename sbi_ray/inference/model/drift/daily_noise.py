"""What effects that differ from day to day add to an estimate's error.

Let each arm's mean have noise η of its own on each day, with the variance σ². An estimate whose
cells have the `imbalance` E then misses the average over all traffic by Σ E η.

**The size of σ².** For a pair of arms, 2σ² is the τ² of a random-effects meta-analysis of the days'
differences dₜ, whose sampling variances are 1 / uₜ. By DerSimonian and Laird (1986),

    τ² = (Q - (T - 1)) / (Σ uₜ - Σ uₜ² / Σ uₜ),    Q = Σ uₜ (dₜ - d̄)².

A starved arm says little about τ², so we bound it from both sides; see `_noise_variance`.

**The error.** A bandit leans on the days whose noise misled it, so σ² Σ E² would be too little. We
add the expected square of Σ E η given the residuals r, under a normal model:

    (σ² E·Pr)² + σ² E·E - σ⁴ E·PE,

where Px is what a two-way fit to x leaves, times the cells' precisions. The first term is the
square of the best linear unbiased prediction, and the others are its variance. That prediction
shrinks a starved day's noise to nothing. So if the differences follow a trend, Σ E η along that
line takes its place where it is larger.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.inference.model.drift.comparisons import Comparisons
from sbi_ray.inference.model.drift.score import LinearModel
from sbi_ray.numerics.normal import upper_tail

# Validity: noise that lasts a day does not average out over its hours. So a log of many stretches
# is also judged in this many blocks, a usual experiment's days.
_BLOCKS = 14
# Validity: where the log cannot measure σ², it may be this share of one outcome's variance. That is
# 4% of a rate of 5%, and an arm's day then counts as 10,000 units at most. More costs width.
_UNSEEN_NOISE = 1e-4
# Width: a log whose most pulled arm is steady is taken as steady, unless the pair's differences
# disagree or show a trend at this level. That keeps a steady log's intervals within 2%.
_LEVEL = 0.01
# Validity: where that arm does move, a trend in the differences is believed at this level.
_TREND_LEVEL = 0.1
# Validity: and this in place of `_LEVEL` for one arm's mean, which has a difference's bias and less
# error. At 0.05, steady logs' intervals would be 3% wider on average.
_TREND_LEVEL_FOR_A_MEAN = 0.04
# Width: a line through a few first days, carried on to the last, would give absurd intervals.
_LEAST_FREEDOM_FOR_TREND = 4
# Validity: widens a normal interval to about Student's. With f degrees of freedom, the squared
# quantiles have t² ≈ z² (1 + (z² + 1) / 2f), and (z² + 1) / 2 is 2.4 at a level of 95%.
STUDENTS_EXCESS = 2.5


class _Scatter(NamedTuple):
    """How far a series lies from its precision-weighted mean."""

    q: float
    freedom: int
    per_variance: float  # what q gains for each unit of variance between the days
    slope: float  # of the straight line through it
    trend: float  # the part of q that this line explains

    @classmethod
    def of(cls, values: Floats, precisions: Floats, times: Floats) -> Self:
        if (freedom := np.count_nonzero(precisions) - 1) < 1:
            return cls(0.0, 0, 0.0, 0.0, 0.0)
        shares = precisions / precisions.sum()
        values, times = values - shares @ values, times - shares @ times
        information = max(precisions @ times**2, 1e-300)
        slope = precisions @ (values * times) / information
        q, per_variance = precisions @ values**2, precisions @ (1 - shares)
        return cls(q, int(freedom), per_variance, slope, slope**2 * information)

    @property
    def p_value(self) -> float:
        """Of Cochran's test that the days do not differ."""
        from scipy.special import chdtrc

        return float(chdtrc(max(self.freedom, 1), self.q))

    @property
    def trend_p_value(self) -> float:
        return 2 * upper_tail(math.sqrt(self.trend))

    def variance(self, standard_errors: float = 0) -> float:
        """Between the days, by DerSimonian and Laird's rule, or that many errors above it."""
        if self.per_variance <= 0:
            return math.inf if standard_errors else 0.0
        excess = self.q - self.freedom + standard_errors * math.sqrt(2 * self.freedom)
        return max(excess, 0) / self.per_variance


def noise_covariance(
    cells: Comparisons, fitted: Floats, imbalance: Floats, arms: list[int]
) -> Floats:
    """What daily noise adds to the covariance of these arms' estimates.

    `fitted` are the cells' means by the drift's model, and `imbalance` has a layer for each arm.
    """
    cuts = [np.arange(len(cells.traffic))]
    if len(cells.traffic) > 1.5 * _BLOCKS:
        blocks = np.floor((np.cumsum(cells.traffic) - cells.traffic / 2) * _BLOCKS)
        cuts.append(np.flatnonzero(np.diff(blocks, prepend=-1)))
    covariances = (_covariance(cells, fitted, imbalance, arms, firsts) for firsts in cuts)
    return max(covariances, key=lambda covariance: covariance.trace())


def _covariance(
    cells: Comparisons, fitted: Floats, imbalance: Floats, arms: list[int], firsts: Integers
) -> Floats:
    """The same, with days that begin at the stretches `firsts`."""
    days, nothing = cells.joined(firsts), np.zeros((len(arms), len(arms)))
    # The noise is sized from the target's pair, or else from its one arm and the most pulled other.
    by_pulls = np.argsort(-days.counts.sum(axis=0), kind="stable").tolist()
    if len(pair := list(dict.fromkeys([*arms, *by_pulls]))[:2]) < 2:
        return nothing
    precisions, times = days.precisions(pair), np.cumsum(days.traffic) - days.traffic / 2
    # Drift that shifts the means needs no taking out. Whichever way fits better is no noise.
    ways = (cells._replace(means=cells.means - fitted).joined(firsts).means, days.means)
    scatters = [_Scatter.of(way[:, pair] @ [1, -1], precisions, times) for way in ways]
    gaps, residuals = min(scatters), ways[scatters.index(min(scatters))]
    most_pulled = _Scatter.of(days.means[:, by_pulls[0]], days.precisions(by_pulls[:1]), times)
    outcome_variance = float(days.traffic @ days.variances[:, pair].mean(axis=1))
    trend_level = _LEVEL if len(arms) > 1 else _TREND_LEVEL_FOR_A_MEAN
    if not (noise := _noise_variance(gaps, most_pulled, outcome_variance, trend_level)):
        return nothing

    imbalance = np.add.reduceat(imbalance, firsts, axis=1)
    variances = np.maximum(days.variances, 1e-300) + noise * days.counts
    model = LinearModel(days.counts, np.ones_like(variances), variances)
    projected = (model.weights * model.residuals(imbalance)).reshape(len(arms), -1)
    flat, predicted = imbalance.reshape(len(arms), -1), noise * projected @ residuals.ravel()
    unpredicted = noise * flat @ (flat - noise * projected).T
    weights = precisions / (1 + 2 * noise * precisions)
    freedom = weights.sum() ** 2 / max(weights @ weights, 1e-300) - 1  # from Kish's number of days
    trend_level = _TREND_LEVEL if most_pulled.p_value < _LEVEL else trend_level
    if gaps.trend_p_value < trend_level and freedom >= _LEAST_FREEDOM_FOR_TREND:
        by_trend = gaps.slope * (imbalance[..., pair] @ [0.5, -0.5]) @ times
        predicted = max(predicted, by_trend, key=np.linalg.norm)
    student = 1 + STUDENTS_EXCESS / max(freedom, 1)
    return np.asarray((np.outer(predicted, predicted) + unpredicted) * student)


def _noise_variance(
    gaps: _Scatter, most_pulled: _Scatter, outcome_variance: float, trend_level: float
) -> float:
    """σ², from the scatter of a pair's differences and that of the most pulled arm's means.

    It is taken a standard error above its estimate, as far as `_UNSEEN_NOISE`. But noise would
    also move the most pulled arm's means, which are precise, so their variance bounds it.
    """
    noise = max(gaps.variance() / 2, min(gaps.variance(1) / 2, _UNSEEN_NOISE * outcome_variance))
    plain_to_see = gaps.p_value < _LEVEL or gaps.trend_p_value < trend_level
    return noise if plain_to_see else min(noise, most_pulled.variance())

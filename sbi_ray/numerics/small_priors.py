"""P(best) under Beta posteriors of any parameters, also below a half.

Such a posterior spreads over hundreds or thousands in log-odds, beyond the reach of float32. Its
trajectories are integrated one by one in float64, upwards, with steps that adapt to every arm.
"""

import math

import numpy as np

from sbi_ray.core.arrays import Flags, Floats
from sbi_ray.numerics.compilation import inlined, kernel
from sbi_ray.numerics.prob_best import beta_prob_best
from sbi_ray.numerics.tiny_chances import beta_tiny_chances

SMALL = 0.5
_HOPELESS = 1e15  # failures, which keep an arm out of P(best)
# How far below its peak a log density is followed, and the least chance that the deeper resolves.
_ORDINARY, _DEEP, _RESOLVED = 13.0, 60.0, 1e-20
# Rows of the scratch array. A drop is the log density's distance below its peak.
_MODE, _PEAK, _HEIGHT, _DROP, _NEXT_DROP, _DENSITY, _CDF, _ROWS = 0, 1, 2, 3, 4, 5, 8, 11


def any_beta_prob_best(alphas: Floats, betas: Floats, active: Flags, deep: bool) -> Floats:
    """P(best) among the active arms, from parameters of shape (arms, trajectories)."""
    alphas, betas = np.where(active, alphas, 1.0), np.where(active, betas, _HOPELESS)
    usual_alphas = np.maximum(alphas, SMALL)
    result = beta_prob_best(usual_alphas, usual_alphas + np.maximum(betas, SMALL), (0.0, 0.0), deep)
    if deep:
        beta_tiny_chances(result, alphas, betas)
    small = np.flatnonzero((np.minimum(alphas, betas) < SMALL).any(axis=0))
    if len(small):
        found = _of_distinct((alphas * active)[:, small], betas[:, small], deep)
        if deep:
            beta_tiny_chances(far := found.copy(), alphas[:, small], betas[:, small])
            found = np.where(found > _RESOLVED, found, far)
        result[:, small] = found
    return result * active


def _of_distinct(alphas: Floats, betas: Floats, deep: bool) -> Floats:
    """Trajectories with so few outcomes are often alike. An alpha of 0 leaves an arm out."""
    arms = len(alphas)
    rows = np.ascontiguousarray(np.vstack([alphas, betas]).T)
    keys = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    wins = np.zeros((len(firsts), arms))
    _integrate_each(rows[firsts], _DEEP if deep else _ORDINARY, np.empty((_ROWS, arms)), wins)
    return np.asarray((wins / wins.sum(axis=1, keepdims=True))[places].T)


@inlined
def _cost(a: float, b: float, x: float) -> float:
    """Minus the log density of the log-odds x, but for its constant."""
    return (a + b) * math.log1p(math.exp(-abs(x))) + (b * x if x > 0 else -a * x)


@inlined
def _prepare(a: Floats, b: Floats, depth: float, work: Floats) -> float:
    """Fill `work`, and return a point below all of the mass."""
    lowest = np.inf
    for arm in range(len(a)):
        if a[arm] > 0:
            mode = work[_MODE, arm] = math.log(a[arm] / b[arm])
            peak = work[_PEAK, arm] = _cost(a[arm], b[arm], mode)
            scale = math.lgamma(a[arm] + b[arm]) - math.lgamma(a[arm]) - math.lgamma(b[arm])
            work[_HEIGHT, arm] = scale - peak
            reach = math.sqrt(1 / a[arm] + 1 / b[arm])
            while _cost(a[arm], b[arm], mode - reach) - peak < depth:
                reach *= 1.5
            lowest = min(lowest, mode - reach)
    for arm in range(len(a)):
        if a[arm] > 0:
            work[_DROP, arm] = _cost(a[arm], b[arm], lowest) - work[_PEAK, arm]
            work[_DENSITY, arm] = math.exp(work[_HEIGHT, arm] - work[_DROP, arm])
            work[_CDF, arm] = 1e-100  # not 0, as it is a divisor
    return lowest


@inlined
def _step_end(a: Floats, b: Floats, x: float, step: float, depth: float, work: Floats) -> float:
    """The end of a step that passes no mode, and over which no density that matters changes much.

    It is x itself once all of the mass lies behind.
    """
    end, ahead = x + step, False
    for arm in range(len(a)):
        if a[arm] > 0:
            mode = work[_MODE, arm]
            ahead |= mode > x or work[_DROP, arm] < depth
            end = min(end, x + 1 + 0.4 * abs(mode - x))
            end = min(end, mode) if mode > x else end
    if not ahead:
        return x
    # The best of many arms is less spread than any one of them.
    fineness = 0.5 / (1 + 0.3 * math.log(len(a)))
    arm = 0
    while arm < len(a):
        if a[arm] > 0:
            drop = work[_NEXT_DROP, arm] = _cost(a[arm], b[arm], end) - work[_PEAK, arm]
            nearer = min(drop, work[_DROP, arm])
            if nearer < depth and abs(drop - work[_DROP, arm]) > min(fineness + 0.4 * nearer, 3.0):
                end, arm = (x + end) / 2, -1
        arm += 1
    return end


@inlined
def _mean_density(first: float, second: float, log_ratio: float) -> float:
    """Between two points, if its logarithm is a straight line."""
    return (first + second) / 2 if abs(log_ratio) < 1e-3 else (second - first) / log_ratio


@inlined
def _advance(a: Floats, b: Floats, x: float, end: float, work: Floats, wins: Floats) -> None:
    """Simpson's rule. Three rows each hold the densities and the masses below its three points."""
    half = (end - x) / 2
    for arm in range(len(a)):
        if a[arm] > 0:
            first, last = work[_DROP, arm], work[_NEXT_DROP, arm]
            middle = _cost(a[arm], b[arm], x + half) - work[_PEAK, arm]
            width = half * (1 + min(first - 2 * middle + last, 1.0) / 12)  # for the log's bend
            for point in range(2):
                before, drop = (middle, last) if point else (first, middle)
                density = work[_DENSITY + point + 1, arm] = math.exp(work[_HEIGHT, arm] - drop)
                mass = width * _mean_density(work[_DENSITY + point, arm], density, before - drop)
                work[_CDF + point + 1, arm] = work[_CDF + point, arm] + mass
    for point in range(3):
        weight = half * (4 / 3 if point == 1 else 1 / 3)
        for arm in range(len(a)):
            weight *= work[_CDF + point, arm] if a[arm] > 0 else 1.0
        for arm in range(len(a)):
            if a[arm] > 0:
                wins[arm] += weight / work[_CDF + point, arm] * work[_DENSITY + point, arm]
    for arm in range(len(a)):
        work[_DROP, arm] = work[_NEXT_DROP, arm]
        work[_DENSITY, arm], work[_CDF, arm] = work[_DENSITY + 2, arm], work[_CDF + 2, arm]


@kernel
def _integrate_each(posteriors: Floats, depth: float, work: Floats, wins: Floats) -> None:
    arms = wins.shape[1]
    for row in range(len(wins)):
        a, b = posteriors[row, :arms], posteriors[row, arms:]
        x, step = _prepare(a, b, depth, work), np.inf
        while True:
            end = _step_end(a, b, x, step, depth, work)
            if not end > x:
                break
            _advance(a, b, x, end, work, wins[row])
            # Modes may all but coincide, and the next step must still be long enough to move x.
            x, step = end, max(1.5 * (end - x), 1e-6)

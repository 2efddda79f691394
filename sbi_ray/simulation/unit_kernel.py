"""Stretches of the trajectories of a design that is updated after every unit.

A Gaussian outcome is `mean + sd * noise`. Only the noise is summed, and arms are compared in
standard units, so float32 loses nothing to location or scale. Bernoulli noise is the outcome.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sbi_ray.core.arrays import Floats
from sbi_ray.designs.unit_rules import BetaRule, GaussianRule, TextbookRule
from sbi_ray.numerics.compilation import inlined, kernel, spliced
from sbi_ray.numerics.draws import next_gamma, next_normal
from sbi_ray.numerics.elementary import normal_quantile
from sbi_ray.numerics.lanes import (
    LANES,
    Lanes,
    f32,
    f64,
    floor,
    fma,
    load,
    maximum,
    minimum,
    sqrt,
    stack_array,
    store,
    where,
)
from sbi_ray.numerics.streams import State, Streams, load_state, next_uniform, store_state

Singles = NDArray[np.float32]
_Totals = tuple[Floats, Floats, Floats]

# Each arm's values lie side by side in one row of the scratch array, at these offsets.
_SCORE, _COUNT, _NOISE, _DEVIATIONS, _MEAN, _SD, _ROW = range(0, 7 * LANES, LANES)


@spliced
def _draw_beta_scores(
    state: State, work: Singles, alpha: float, beta: float
) -> tuple[State, Lanes]:
    best = f32(-np.inf)
    for arm in range(len(work)):
        successes = load(work, arm, _NOISE)
        state, won = next_gamma(state, successes + alpha)
        state, lost = next_gamma(state, load(work, arm, _COUNT) - successes + beta)
        odds = won / lost
        store(work, arm, _SCORE, odds)
        best = maximum(best, odds)
    return state, best


@spliced
def _draw_gaussian_scores(
    state: State, work: Singles, binary: bool, prior: tuple[float, float], outcome_sd: float
) -> tuple[State, Lanes]:
    """Also the score an arm must reach, which all do until every arm has a posterior."""
    prior_mean, prior_precision = prior
    best, weakest = f32(-np.inf), f32(np.inf)
    for arm in range(len(work)):
        n, noise, sd = load(work, arm, _COUNT), load(work, arm, _NOISE), load(work, arm, _SD)
        mean = noise / maximum(n, 1.0)
        deviations = mean * (n - noise) if binary else load(work, arm, _DEVIATIONS) * sd * sd
        if not binary:
            mean = fma(mean, sd, load(work, arm, _MEAN))
        variance = f32(outcome_sd**2) if outcome_sd > 0 else deviations / maximum(n - 1.0, 1.0)
        precision = where(variance > 0.0, n / variance, 0.0) + prior_precision
        weakest = minimum(weakest, precision)
        spread = 1.0 / maximum(precision, 1e-30)
        state, z = next_normal(state)
        score = fma(z, sqrt(spread), fma(prior_mean - mean, spread * prior_precision, mean))
        store(work, arm, _SCORE, score)
        best = maximum(best, score)
    return state, where(weakest > 0.0, best, -np.inf)


@spliced
def _choose(work: Singles, best: Lanes, u: Lanes, uniform_share: float) -> Lanes:
    """The position of an arm drawn from the best, or from all when the unit explores."""
    exploring = u < uniform_share
    bar = where(exploring, -np.inf, best)
    # What is left of u after that decision is uniform again.
    u = where(exploring, u * (1 / uniform_share), (u - uniform_share) * (1 / (1 - uniform_share)))
    candidates = f32(0.0)
    for arm in range(len(work)):
        candidates = where(load(work, arm, _SCORE) >= bar, candidates + 1.0, candidates)
    to_skip = minimum(floor(u * candidates), candidates - 1.0)
    chosen = f32(0.0)
    for arm in range(len(work) - 1):
        to_skip = where(load(work, arm, _SCORE) >= bar, to_skip - 1.0, to_skip)
        chosen = where(to_skip >= 0.0, chosen + 1.0, chosen)
    return chosen


@spliced
def _gather(work: Singles, offset: int, chosen: Lanes) -> Lanes:
    value = load(work, 0, offset)
    for arm in range(1, len(work)):
        value = where(chosen == arm, load(work, arm, offset), value)
    return value


@inlined
def _put(work: Singles, arm: int, offset: int, mask: Lanes, value: Lanes) -> Lanes:
    value = where(mask, value, load(work, arm, offset))
    store(work, arm, offset, value)
    return value


@spliced
def _pull(work: Singles, chosen: Lanes, u: Lanes, binary: bool, bonus: float) -> Lanes:
    """Add an outcome to the chosen arm, renew its index, and return the highest index."""
    before, noise = _gather(work, _COUNT, chosen), _gather(work, _NOISE, chosen)
    mean, n = _gather(work, _MEAN, chosen), before + 1.0
    optimism = sqrt(n) * bonus
    if binary:
        noise = where(u < mean, noise + 1.0, noise)
        # A true division, so that equal success rates tie exactly.
        score = (noise + optimism) / n
    else:
        z = normal_quantile(u)
        gap = fma(before, z, -noise)
        gain = gap * gap / maximum(before * n, 1.0)
        for arm in range(len(work)):
            _put(work, arm, _DEVIATIONS, chosen == arm, load(work, arm, _DEVIATIONS) + gain)
        noise += z
        score = mean + fma(noise, _gather(work, _SD, chosen), optimism) / n
    best = f32(-np.inf)
    for arm in range(len(work)):
        here = chosen == arm
        _put(work, arm, _COUNT, here, n)
        _put(work, arm, _NOISE, here, noise)
        best = maximum(best, _put(work, arm, _SCORE, here, score))
    return best


@spliced
def _begin(
    work: Singles, binary: bool, means: Floats, sds: Floats, totals: _Totals, start: int
) -> tuple[float, float]:
    """Load the totals so far, and return the origin and unit in which `work` holds the arms.

    Where a mean has drifted, the past's distance from it counts as noise.
    """
    origin, unit = (0.0, 1.0) if binary else (-np.inf, 1e-300)
    for arm in range(0 if binary else len(work)):
        origin, unit = max(origin, means[arm]), max(unit, sds[arm])
    counts, sums, deviations = totals
    for arm in range(len(work)):
        n, noise = load(counts, arm, start), load(sums, arm, start)
        per_sd = 1 / sds[arm] if sds[arm] > 0 else 0.0
        store(work, arm, _MEAN, f32((means[arm] - origin) / unit))
        store(work, arm, _SD, f32(sds[arm] / unit))
        store(work, arm, _COUNT, f32(n))
        store(work, arm, _NOISE, f32(noise if binary else (noise - n * means[arm]) * per_sd))
        store(work, arm, _DEVIATIONS, f32(load(deviations, arm, start) * per_sd * per_sd))
    return origin, unit


@spliced
def _first_indices(work: Singles, binary: bool, bonus: float) -> Lanes:
    """Each arm's index as `_pull` would have left it. Returns the highest."""
    best = f32(-np.inf)
    for arm in range(len(work)):
        n, noise = load(work, arm, _COUNT), load(work, arm, _NOISE)
        if binary:
            score = (noise + sqrt(n) * bonus) / n
        else:
            score = load(work, arm, _MEAN) + fma(noise, load(work, arm, _SD), sqrt(n) * bonus) / n
        score = where(n > 0.0, score, np.inf)
        store(work, arm, _SCORE, score)
        best = maximum(best, score)
    return best


@inlined
def _units_so_far(counts: Floats, trajectory: int) -> float:
    units = 0.0
    for arm in range(len(counts)):
        units += counts[arm, trajectory]
    return units


@spliced
def _finish(
    work: Singles, binary: bool, means: Floats, sds: Floats, totals: _Totals, start: int
) -> None:
    counts, sums, deviations = totals
    for arm in range(len(work)):
        n, noise = f64(load(work, arm, _COUNT)), f64(load(work, arm, _NOISE))
        store(counts, arm, start, n)
        if binary:
            store(sums, arm, start, noise)
            store(deviations, arm, start, noise * (n - noise) / maximum(n, 1.0))
        else:
            store(sums, arm, start, n * means[arm] + noise * sds[arm])
            store(deviations, arm, start, f64(load(work, arm, _DEVIATIONS)) * sds[arm] ** 2)


@cache
def unit_kernel(arms: int, rule: type, binary: bool) -> Callable[..., None]:
    """The kernel for one kind of experiment: as constants, these keep the arms in registers."""
    beta, gaussian, textbook = rule is BetaRule, rule is GaussianRule, rule is TextbookRule

    def run_units(
        streams: Streams,
        uniform_shares: Floats,
        parameters: tuple[float, float, float],
        means: Floats,
        sds: Floats,
        totals: _Totals,
    ) -> None:
        # The rule's fields, of which each kind reads its own.
        bonus, (alpha, beta_) = parameters[0], parameters[:2]
        prior_mean, prior_precision, outcome_sd = parameters
        clocked, first_wins_ties = parameters[1] > 0, parameters[2] > 0
        work = stack_array(arms, _ROW)
        for start in range(0, streams.shape[1], LANES):
            state, group = load_state(streams, start), start // LANES
            origin, unit = _begin(work, binary, means[group], sds[group], totals, start)
            prior = ((prior_mean - origin) / unit, prior_precision * unit * unit)
            best = _first_indices(work, binary, bonus / unit)
            elapsed = _units_so_far(totals[0], start) if textbook else 0.0
            for uniform_share in uniform_shares:
                if beta:
                    state, best = _draw_beta_scores(state, work, alpha, beta_)
                elif gaussian:
                    state, best = _draw_gaussian_scores(
                        state, work, binary, prior, outcome_sd / unit
                    )
                elif textbook and clocked:
                    growth = math.sqrt(2 * math.log(max(elapsed, 1.0)))
                    best = _first_indices(work, binary, bonus / unit * growth)
                    elapsed += 1
                state, for_arm = next_uniform(state)
                if textbook and first_wins_ties:  # the least draw that does not explore
                    for_arm = minimum(for_arm, uniform_share)
                state, for_outcome = next_uniform(state)
                chosen = _choose(work, best, for_arm, uniform_share)
                best = _pull(work, chosen, for_outcome, binary, bonus / unit)
            _finish(work, binary, means[group], sds[group], totals, start)
            store_state(streams, start, state)

    # Cached code is linked by name, so two kinds under one name could run each other's.
    run_units.__name__ = run_units.__qualname__ = f"run_units_{arms}_{rule.__name__}_{binary}"
    return kernel(run_units)

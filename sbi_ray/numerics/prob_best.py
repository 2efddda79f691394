"""P(best): the posterior probability that each arm has the highest mean, by quadrature.

P(best) of arm k is the integral of its density times the other arms' distribution functions.
Nothing is won below the origin, the highest of the arms' lower tails. Every arm that matters
straddles the origin, so narrow arms lie close to it, and a grid whose step grows with the
distance from it resolves arms of any mix of widths. Beta posteriors are integrated over the
log-odds, where they are smooth. In either model an arm's log density at a distance d is

    level + slope * d - weight * bend(d)

with one `bend` for all arms, and no term is large, so float32 is enough.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sbi_ray.core.arrays import Floats
from sbi_ray.numerics.buffers import padded, scratch
from sbi_ray.numerics.compilation import inlined, kernel
from sbi_ray.numerics.elementary import exp, exp2, log, log_shortfall, stirling_error
from sbi_ray.numerics.lanes import (
    LANES,
    Lanes,
    any_lane,
    f32,
    f64,
    fma,
    load,
    maximum,
    minimum,
    sqrt,
    stack_array,
    store,
    where,
)

Scratch = NDArray[np.float32]
Prior = tuple[float, float]

# Points of the grid are taken a block at a time. They then do not wait for one another, and an
# arm's values are fetched once for them all.
_BLOCK, _MOST_BLOCKS = 2, 500
# Each arm's values lie side by side in one row of the scratch array, at these offsets.
MODE, WIDTH, TOP, _LEVEL, _SLOPE, _WEIGHT, _LEFT, WINS, _RATIOS = range(0, 9 * LANES, LANES)
ROW = _RATIOS + _BLOCK * LANES
# And each point's, at these.
_DISTANCE, _STEP, _BEND, _BEND_SLOPE, _ALL_BELOW, _POINT = range(0, 6 * LANES, LANES)
_TERMS, _SERIES_REACH = 7, 0.9  # within it, the bend's series errs by less than 3 parts in 10**5
_LEAST_CDF = 1e-12  # so that it can be divided by
_LOG2_E = 1 / math.log(2)
_HALF_LOG_2PI = math.log(2 * math.pi) / 2


# How far a posterior is followed: in widths, plus a term over the count for the exponential tail
# that few counts give; and about how much mass that leaves out.
_Tails = tuple[float, float, float]
_ORDINARY, _DEEP = (3.7, 5.2, 2e-4), (5.0, 10.0, 1e-6)


def beta_prob_best(
    successes: Floats, trials: Floats, prior: Prior = (1.0, 1.0), deep: bool = False
) -> Floats:
    """P(best) from totals of shape (arms, trajectories), under a Beta prior of at least 0.5.

    `deep` follows the tails further, for rules that magnify small probabilities.
    """
    return _run(successes, trials, True, prior, deep)


def gaussian_prob_best(means: Floats, sds: Floats, deep: bool = False) -> Floats:
    """P(best) under Gaussian posteriors of shape (arms, trajectories), with positive sds."""
    return _run(means, sds, False, (0.0, 0.0), deep)


def working_space(arms: int) -> Scratch:
    return scratch(arms, ROW)


def _run(first: Floats, second: Floats, beta: bool, prior: Prior, deep: bool) -> Floats:
    arms, trajectories = first.shape
    first, second = padded(first), padded(second)
    result, tails = np.empty_like(first), _DEEP if deep else _ORDINARY
    _prob_best(first, second, beta, prior, tails, math.log(arms), working_space(arms), result)
    return result[:, :trajectories]


@inlined
def posterior(data: tuple[Floats, Floats, Prior], arm: int, start: int) -> tuple[Lanes, Lanes]:
    successes, trials, prior = load(data[0], arm, start), load(data[1], arm, start), data[2]
    return successes + prior[0], trials - successes + prior[1]


@inlined
def _prepare_beta(
    data: tuple[Floats, Floats, Prior], start: int, work: Scratch, tails: _Tails, log_arms: float
) -> Lanes:
    """Fill `work`, and return the odds at the origin."""
    widths, per_count, _ = tails
    origin = f32(-np.inf)
    for arm in range(len(work)):
        exact_a, exact_b = posterior(data, arm, start)
        a, b = f32(exact_a), f32(exact_b)
        per_a, per_b = 1.0 / a, 1.0 / b
        mode, width = log(a * per_b), sqrt(per_a + per_b)
        origin = maximum(origin, mode - fma(width, widths, per_a * per_count))
        store(work, arm, MODE, mode)
        store(work, arm, WIDTH, width)
        store(work, arm, TOP, mode + fma(width, widths, per_b * per_count))
    odds = exp(origin)
    failure = 1.0 / (odds + 1.0)
    for arm in range(len(work)):
        exact_a, exact_b = posterior(data, arm, start)
        a, b = f32(exact_a), f32(exact_b)
        slope = f32(exact_a - exact_b * f64(odds)) * failure
        n, per_a, per_b = a + b, 1.0 / a, 1.0 / b
        level = (
            stirling_error(1.0 / n)
            - stirling_error(per_a)
            - stirling_error(per_b)
            - log(load(work, arm, WIDTH))
            - a * log_shortfall(-slope * per_a, n * odds * failure * per_a)
            - b * log_shortfall(slope * per_b, n * failure * per_b)
        )
        # The best of many arms lies in their upper tails, which few successes make steep.
        store(work, arm, WIDTH, sqrt(1.0 / (a + 0.22 * log_arms * log_arms) + per_b))
        store(work, arm, MODE, load(work, arm, MODE) - origin)
        store(work, arm, TOP, load(work, arm, TOP) - origin)
        _store_density(work, arm, level, slope, n)
    return odds


@inlined
def _prepare_gaussian(means: Floats, sds: Floats, start: int, work: Scratch, widths: float) -> None:
    origin, unit = f64(-np.inf), f64(1.0)
    for arm in range(len(work)):
        sd = load(sds, arm, start)
        bottom = load(means, arm, start) - sd * widths
        unit = where(bottom > origin, sd, unit)
        origin = maximum(origin, bottom)
    per_unit = 1.0 / unit
    for arm in range(len(work)):
        mode = f32(maximum((load(means, arm, start) - origin) * per_unit, -1e12))
        width = f32(minimum(maximum(load(sds, arm, start) * per_unit, 1e-8), 1e10))
        precision = 1.0 / (width * width)
        slope = mode * precision
        store(work, arm, MODE, mode)
        store(work, arm, WIDTH, width)
        store(work, arm, TOP, fma(width, widths, mode))
        _store_density(work, arm, -0.5 * mode * slope - log(width), slope, precision)


@inlined
def _store_density(work: Scratch, arm: int, level: Lanes, slope: Lanes, weight: Lanes) -> None:
    # An arm wholly below the origin may be narrower than the grid's step: give it no mass.
    level = where(load(work, arm, TOP) > 0.0, level - _HALF_LOG_2PI, -np.inf)
    store(work, arm, _LEVEL, level * _LOG2_E)
    store(work, arm, _SLOPE, slope * _LOG2_E)
    store(work, arm, _WEIGHT, weight * _LOG2_E)
    store(work, arm, _LEFT, f32(1.0))
    store(work, arm, WINS, f32(0.0))


@inlined
def lay_grid(work: Scratch, step_in_widths: float) -> tuple[Lanes, Lanes, Lanes]:
    """The grid's top, its step at the origin, and the step's growth with distance."""
    top, narrowest = f32(0.0), f32(np.inf)
    for arm in range(len(work)):
        matters = load(work, arm, TOP) > 0.0
        top = maximum(top, load(work, arm, TOP))
        narrowest = where(matters, minimum(narrowest, load(work, arm, WIDTH)), narrowest)
    finest, growth = narrowest * (0.45 * step_in_widths), f32(0.25)
    for arm in range(len(work)):
        width = load(work, arm, WIDTH)
        bulk_end = maximum(load(work, arm, MODE), 0.0) + width * (1 / step_in_widths)
        allowed = (width * step_in_widths - finest) / bulk_end
        growth = where(load(work, arm, TOP) > 0.0, minimum(growth, allowed), growth)
    return top, finest, growth


@inlined
def _expand_bend(series: Scratch, odds: Lanes) -> None:
    """Its Taylor coefficients from the square on: a Bernoulli's cumulants, over factorials."""
    failure = 1.0 / (odds + 1.0)
    v, skew = odds * failure * failure, (1.0 - odds) * failure
    store(series, 0, 0, v * (1 / 2))
    store(series, 1, 0, v * skew * (1 / 6))
    store(series, 2, 0, v * fma(v, -6.0, 1.0) * (1 / 24))
    store(series, 3, 0, v * skew * fma(v, -12.0, 1.0) * (1 / 120))
    store(series, 4, 0, v * fma(v, fma(v, 120.0, -30.0), 1.0) * (1 / 720))
    store(series, 5, 0, v * skew * fma(v, fma(v, 360.0, -60.0), 1.0) * (1 / 5040))
    store(series, 6, 0, v * fma(v, fma(v, fma(v, -5040.0, 1680.0), -126.0), 1.0) * (1 / 40320))


@inlined
def _beta_bend(distance: Lanes, series: Scratch, rarer: Lanes, sign: Lanes) -> tuple[Lanes, Lanes]:
    """The cumulant function of a centred Bernoulli variable, and its derivative."""
    rise = load(series, _TERMS - 1, 0)
    value = fma(rise, distance, load(series, _TERMS - 2, 0))
    for term in range(_TERMS - 3, -1, -1):
        rise, value = fma(rise, distance, value), fma(value, distance, load(series, term, 0))
    bend, slope = value * distance * distance, fma(rise, distance, value + value) * distance
    far = distance > _SERIES_REACH
    if any_lane(far):
        grown = rarer * (exp(distance * sign) - 1.0)
        rounded = grown + 1.0
        inverse = 1.0 / rounded
        logarithm = fma(grown - (rounded - 1.0), inverse, log(rounded))
        bend = where(far, logarithm - rarer * distance * sign, bend)
        slope = where(far, sign * grown * (1.0 - rarer) * inverse, slope)
    return bend, slope


@inlined
def _pass_block(work: Scratch, points: Scratch, half: Lanes) -> None:
    """Find each arm's mass at the points over its chance of lying below, and the chance of all."""
    for arm in range(len(work)):
        slope, weight = load(work, arm, _SLOPE), load(work, arm, _WEIGHT)
        level, left = load(work, arm, _LEVEL), load(work, arm, _LEFT)
        for at in range(_BLOCK):
            step, line = load(points, at, _STEP), fma(slope, load(points, at, _DISTANCE), level)
            mass = step * exp2(fma(weight, -load(points, at, _BEND), line))
            # The trapezoid rule's Euler-Maclaurin correction makes the running sum fourth order.
            rise = fma(weight, -load(points, at, _BEND_SLOPE), slope)
            cdf = maximum(fma(mass, -fma(rise, step * (1 / 12 / _LOG2_E), half), left), _LEAST_CDF)
            left -= mass
            store(work, arm, _RATIOS + at * LANES, mass / cdf)
            store(points, at, _ALL_BELOW, load(points, at, _ALL_BELOW) * cdf)
        store(work, arm, _LEFT, left)


@inlined
def _add_wins(work: Scratch, points: Scratch) -> None:
    for arm in range(len(work)):
        wins = load(work, arm, WINS)
        for at in range(_BLOCK):
            wins = fma(load(work, arm, _RATIOS + at * LANES), load(points, at, _ALL_BELOW), wins)
        store(work, arm, WINS, wins)


@inlined
def _integrate(
    work: Scratch, beta: bool, odds: Lanes, step_in_widths: float, negligible: float
) -> None:
    """Walk down the grid, summing each arm's chance of winning."""
    distance, finest, growth = lay_grid(work, step_in_widths)
    rarer, sign = minimum(odds, 1.0) / (odds + 1.0), where(odds > 1.0, f32(-1.0), 1.0)
    step, shrink = fma(distance, growth, finest), exp(-growth)
    stride, points, going = (1.0 - shrink) / growth, stack_array(_BLOCK, _POINT), step > 0.0
    series = stack_array(_TERMS, LANES)
    _expand_bend(series, odds)
    for _ in range(_MOST_BLOCKS):
        for at in range(_BLOCK):
            bend, bend_slope = 0.5 * distance * distance, distance
            if beta:
                bend, bend_slope = _beta_bend(distance, series, rarer, sign)
            store(points, at, _DISTANCE, distance)
            store(points, at, _STEP, step)
            store(points, at, _BEND, bend)
            store(points, at, _BEND_SLOPE, bend_slope)
            store(points, at, _ALL_BELOW, f32(1.0))
            distance = maximum(distance - step * stride, 0.0)
            step = where(distance > 0.0, step * shrink, 0.0)
        _pass_block(work, points, fma(growth, 1 / 12, 0.5))
        # A lane that is done wins no more, so its result does not depend on its neighbours.
        for at in range(_BLOCK):
            store(points, at, _ALL_BELOW, where(going, load(points, at, _ALL_BELOW), 0.0))
            going = load(points, at, _ALL_BELOW) > negligible
        _add_wins(work, points)
        if not any_lane(going & (distance > 0.0)):
            break


@inlined
def _one_group(
    data: tuple[Floats, Floats, Prior],
    beta: bool,
    start: int,
    tails: _Tails,
    log_arms: float,
    work: Scratch,
    result: Floats,
) -> None:
    odds = f32(1.0)
    if beta:
        odds = _prepare_beta(data, start, work, tails, log_arms)
    else:
        _prepare_gaussian(data[0], data[1], start, work, tails[0])
    # The best of many arms is less spread than any one of them, and needs a finer grid.
    _integrate(work, beta, odds, 1 / (1 + 0.2 * log_arms), tails[2])
    total = f64(0.0)
    for arm in range(len(work)):
        total += f64(load(work, arm, WINS))
    per_total = 1.0 / total
    for arm in range(len(work)):
        store(result, arm, start, f64(load(work, arm, WINS)) * per_total)


@inlined
def beta_prob_best_of_group(
    data: tuple[Floats, Floats, Prior], log_arms: float, work: Scratch, result: Floats
) -> None:
    """For other kernels: from one group's successes and trials, and the prior."""
    _one_group(data, True, 0, _ORDINARY, log_arms, work, result)


@kernel
def _prob_best(
    first: Floats,
    second: Floats,
    beta: bool,
    prior: Prior,
    tails: _Tails,
    log_arms: float,
    work: Scratch,
    result: Floats,
) -> None:
    for start in range(0, first.shape[1], LANES):
        _one_group((first, second, prior), beta, start, tails, log_arms, work, result)

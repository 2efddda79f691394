"""A quicker P(best) for resimulation, where all the Beta posteriors are nearly normal.

The cube root of a Beta variable's odds is close to normal (Paulson's approximation, after Wilson
and Hilferty's). In its standard units t, the distribution function is taken to be

    F(t) = 1 / (1 + exp(-g(t))),    g(t) = c₀ + c₁ t + c₂ t² + c₃ t³.

Arm k is best with the chance ∫ (1 - Fₖ) gₖ' Π F. As each F is known at any point, the trapezoid
rule needs under half the points of `prob_best`, which adds up densities to find them.

Its error is at most 0.002, and typically 0.0002. A real log is replayed by `prob_best` alone.
"""

import math

from sbi_ray.core.arrays import Floats
from sbi_ray.numerics.compilation import inlined
from sbi_ray.numerics.elementary import exp, exp2, log, rough_exp2
from sbi_ray.numerics.lanes import (
    LANES,
    Lanes,
    any_lane,
    f32,
    f64,
    fma,
    load,
    maximum,
    sqrt,
    store,
    where,
)
from sbi_ray.numerics.prob_best import (
    MODE,
    ROW,
    TOP,
    WIDTH,
    WINS,
    Prior,
    Scratch,
    beta_prob_best_of_group,
    lay_grid,
    posterior,
)

# Validity: the error keeps its bound for so many arms, a first parameter of at least this, and a
# skewness on the cube root's scale of at most this. A smaller relative width than the last value
# would be lost in float32.
MOST_ARMS, _LEAST_SUCCESSES, _MOST_SKEW, _NARROWEST = 8, 2.5, 0.01, 1e-3
# Validity: how many widths a posterior is followed for, the grid's step in widths, and the chance
# of all arms lying lower at which the walk down the grid ends.
_REACH, _STEP, _NEGLIGIBLE = 3.4, 1.45, 2e-3
_MOST_POINTS = 200
# The places in an arm's row of `work` that the grid leaves free.
_PER_WIDTH, _C0, _C1, _C2, _C3, _HAZARD, *_ = (
    at for at in range(0, ROW, LANES) if at not in (MODE, WIDTH, TOP, WINS)
)
_LOG2_E = 1 / math.log(2)


@inlined
def _prepare(data: tuple[Floats, Floats, Prior], work: Scratch) -> Lanes:
    """Fill `work`, and return which lanes' posteriors are all nearly normal."""
    origin, suitable = f32(0.0), f32(0.0) == 0.0
    for arm in range(len(work)):
        a, b = posterior(data, arm, 0)
        of_a, of_b = (1 / 9) / f32(a), (1 / 9) / f32(b)
        root, spread = exp2(log(of_b / of_a) * (_LOG2_E / 3)), sqrt(of_a + of_b)
        mode, width, skew = root * (1.0 - of_a + of_b), root * spread * (1.0 + of_b), of_b / spread
        suitable &= (of_a <= 1 / 9 / _LEAST_SUCCESSES) & (skew < _MOST_SKEW) & (spread > _NARROWEST)
        origin = maximum(origin, fma(width, -_REACH, mode))
        store(work, arm, MODE, mode)
        store(work, arm, WIDTH, width)
        store(work, arm, _PER_WIDTH, 1.0 / width)
        # Minimax fits to the Beta distribution function, here negated and in powers of two.
        store(work, arm, _C0, fma(of_a, fma(of_a, 1.9, 0.09), skew * 0.11) * -_LOG2_E)
        store(work, arm, _C1, fma(of_a, -0.48, fma(skew, 0.1, 1.5976)) * -_LOG2_E)
        store(work, arm, _C2, fma(of_a, fma(of_a, 3.6, 0.075), skew * 2.14) * _LOG2_E)
        store(work, arm, _C3, fma(of_a, fma(of_a, 2.5, 0.15), fma(skew, -0.05, 0.0707)) * -_LOG2_E)
    for arm in range(len(work)):
        mode = load(work, arm, MODE) - origin
        store(work, arm, MODE, mode)
        store(work, arm, TOP, fma(load(work, arm, WIDTH), _REACH, mode))
        store(work, arm, WINS, f32(0.0))
    return suitable


@inlined
def _all_below(work: Scratch, distance: Lanes) -> Lanes:
    """Π F at this point. Each arm's density over its F is stored, up to a common factor."""
    inverse = f32(1.0)
    for arm in range(len(work)):
        per_width = load(work, arm, _PER_WIDTH)
        t = (distance - load(work, arm, MODE)) * per_width
        # Horner's rule, for the cubic and its derivative at once.
        rise = load(work, arm, _C3)
        value = fma(rise, t, load(work, arm, _C2))
        rise, value = fma(rise, t, value), fma(value, t, load(work, arm, _C1))
        rise, odds_above = fma(rise, t, value), rough_exp2(fma(value, t, load(work, arm, _C0)))
        store(work, arm, _HAZARD, rise * per_width * odds_above / (odds_above + 1.0))
        inverse = fma(inverse, odds_above, inverse)
    return 1.0 / inverse


@inlined
def _integrate(work: Scratch, going: Lanes, log_arms: float) -> Lanes:
    """Walk down the grid in these lanes, and return the total of the arms' wins."""
    distance, finest, growth = lay_grid(work, _STEP / (1 + 0.2 * log_arms))
    step, shrink = fma(distance, growth, finest), exp(-growth)
    stride = (1.0 - shrink) / growth
    for _ in range(_MOST_POINTS):
        # A lane that is done wins no more, so its result does not depend on its neighbours.
        all_below = where(going, _all_below(work, distance), 0.0)
        weight = all_below * step
        for arm in range(len(work)):
            store(work, arm, WINS, fma(load(work, arm, _HAZARD), weight, load(work, arm, WINS)))
        distance, step = maximum(fma(step, -stride, distance), 0.0), step * shrink
        going = (all_below > _NEGLIGIBLE) & (distance > 0.0)
        if not any_lane(going):
            break
    total = f32(0.0)
    for arm in range(len(work)):
        total += load(work, arm, WINS)
    return total


@inlined
def quick_prob_best_of_group(
    data: tuple[Floats, Floats, Prior], log_arms: float, work: Scratch, result: Floats
) -> None:
    """As `beta_prob_best_of_group`, which still serves the lanes that are not nearly normal."""
    suitable = _prepare(data, work) if len(work) <= MOST_ARMS else f32(0.0) > 0.0
    if any_lane(~suitable):
        beta_prob_best_of_group(data, log_arms, work, result)
        if not any_lane(suitable):
            return
        _prepare(data, work)
    per_total = 1.0 / _integrate(work, suitable, log_arms)
    for arm in range(len(work)):
        found = f64(load(work, arm, WINS) * per_total)
        store(result, arm, 0, where(suitable, found, load(result, arm, 0)))

"""Random variates on lanes.

Each takes a fixed number of words from the stream whatever its parameters, so trajectories
simulated under neighbouring nulls keep sharing their random numbers.
"""

import numpy as np

from sbi_ray.numerics.compilation import inlined
from sbi_ray.numerics.elementary import exp, log, log1p, log_shortfall, normal_quantile
from sbi_ray.numerics.lanes import (
    Lanes,
    any_lane,
    f32,
    f64,
    floor,
    fma,
    maximum,
    minimum,
    sqrt,
    where,
)
from sbi_ray.numerics.streams import State, next_uniform, next_word, rehash, to_uniform

# From this mean on, the expansion's distribution function is within 3e-5 of the binomial's.
_EXPANSION_FROM = 16.0
_LONGEST_SEARCH = 48
_RECIPROCALS = (1 / np.arange(1, _LONGEST_SEARCH + 1)).astype(np.float32)
_MOST_ATTEMPTS = 16  # each is accepted 95 times in 100


@inlined
def _binomial_by_search(n: Lanes, p: Lanes, u: Lanes) -> Lanes:
    odds = p / (1.0 - p)
    count, mass, ways = f32(0.0), exp(n * log1p(-p)), fma(n, odds, odds)
    for block in range(0, _LONGEST_SEARCH, 4):
        for k in range(4):
            u -= mass
            count = where(u > 0.0, count + 1.0, count)
            mass *= fma(ways, _RECIPROCALS[block + k], -odds)
        if not any_lane(u > 0.0):
            return count
        mass = where(u > 0.0, mass, 0.0)  # or it would dwindle into slow denormals
    # Rounding has left u above the total mass, whose last millionth lies about here.
    return where(u > 0.0, floor(fma(sqrt(n * p), 5.5, n * p + 1.0)), count)


@inlined
def _binomial_offset(variance: Lanes, p: Lanes, u: Lanes) -> Lanes:
    """The continuous binomial quantile less the mean, by its Cornish-Fisher expansion."""
    z = normal_quantile(u)
    square, skew, pq = z * z, fma(p, -2.0, 1.0), p * (1.0 - p)
    sd = sqrt(variance)
    step = 1.0 / sd
    first = fma(skew, square - 1.0, 3.0) * (1 / 6)
    second = z * (fma(pq, 14.0, -2.0) - fma(pq, 2.0, 1.0) * square) * (1 / 72)
    third = skew * (pq + 2.0) * fma(square, fma(square, 3.0, 7.0), -16.0) * (1 / 1620)
    return fma(sd, z, fma(step, fma(step, third, second), first))


@inlined
def binomial_quantile(n: Lanes, p: Lanes, u: Lanes) -> Lanes:
    """Inversion, in bounded time for any n. n, p and the result are float64, u is float32."""
    mirrored = p > 0.5
    if any_lane(mirrored):
        p, u = where(mirrored, 1.0 - p, p), where(mirrored, 1.0 - u, u)
    mean, chance = n * p, maximum(f32(p), 0.0)
    small = f32(mean) < _EXPANSION_FROM
    count = f64(0.0)
    if any_lane(~small):
        count = floor(mean + f64(_binomial_offset(f32(mean) * (1.0 - chance), chance, u)))
    if any_lane(small):
        count = where(small, f64(_binomial_by_search(f32(n), chance, where(small, u, 0.0))), count)
    count = minimum(maximum(count, 0.0), n)
    return where(mirrored, n - count, count) if any_lane(mirrored) else count


@inlined
def next_normal(state: State) -> tuple[State, Lanes]:
    state, u = next_uniform(state)
    return state, normal_quantile(u)


@inlined
def next_gamma(state: State, shape: Lanes) -> tuple[State, Lanes]:
    """Marsaglia and Tsang's rejection method, for float32 shapes of at least a half."""
    state, proposal = next_word(state)
    state, verdict = next_word(state)
    state, boost = next_uniform(state)
    boosted = shape < 1.0
    d = where(boosted, shape + 1.0, shape) - 1 / 3
    c = (1 / 3) / sqrt(d)
    value, waiting = d, d > 0.0
    for _ in range(_MOST_ATTEMPTS):
        z = normal_quantile(to_uniform(proposal))
        t = c * z
        cube = (t + 1.0) * (t + 1.0) * (t + 1.0)
        u = to_uniform(verdict)
        # This lies below the chance of acceptance, and for large shapes it nearly always decides.
        accepted = (t > -0.3) & (u < fma(d * t * t, -t * t, 1.0))
        if any_lane(waiting & ~accepted):
            shortfall = log_shortfall(t * fma(t, t + 3.0, 3.0), cube)
            accepted |= (cube > 0.0) & (log(u) < 0.5 * z * z - d * shortfall)
        value = where(waiting & accepted, d * cube, value)
        waiting &= ~accepted
        if not any_lane(waiting):
            break
        proposal, verdict = rehash(proposal), rehash(verdict)
    if any_lane(boosted):
        value = where(boosted, value * exp(log(boost) / shape), value)
    return state, value

"""Elementary functions on float32 lanes, good to about seven digits."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from sbi_ray.numerics.compilation import inlined
from sbi_ray.numerics.lanes import (
    Lanes,
    absolute,
    any_lane,
    f32,
    fma,
    maximum,
    minimum,
    reinterpret,
    sqrt,
    where,
)


def _fit(function: Callable[[float], float], reach: float, degree: int) -> tuple[float, ...]:
    """A near-minimax polynomial on [-reach, reach], highest power first."""
    series = Chebyshev.interpolate(np.vectorize(function), degree, domain=[-reach, reach])
    coefficients = chebyshev.cheb2poly(series.coef) / reach ** np.arange(degree + 1)
    return tuple(float(np.float32(value)) for value in coefficients[::-1])


def _quantile_ratio(w: float) -> float:
    """z / x, where x = 2 Phi(z) - 1 and w = -log(1 - x**2): smooth enough for a polynomial."""
    x = math.sqrt(-math.expm1(-w))
    return NormalDist().inv_cdf((1 + x) / 2) / x


def _tail_ratio(t: float) -> float:
    """The normal tail beyond x, over t exp(-x**2 / 2), where t = 1 / (1 + 0.3 x)."""
    x = (1 / t - 1) / 0.3
    return math.erfc(x / math.sqrt(2)) / 2 * math.exp(x * x / 2) / t


def _stirling_ratio(inverse: float) -> float:
    x = 1 / inverse
    return (math.lgamma(x + 1) - (x + 0.5) * math.log(x) + x - math.log(2 * math.pi) / 2) * x


_LOG_2 = math.log(2)
_EXP2, _ROUGH_EXP2 = (_fit(lambda x: 2**x, 0.5, degree) for degree in (5, 3))
_LOG_CENTRE = 0.06
_LOG = _fit(lambda x: math.log1p(x + _LOG_CENTRE) / (x + _LOG_CENTRE), 0.355, 8)
_QUANTILE_BODY = _fit(lambda x: _quantile_ratio(x + 3), 3, 8)
_QUANTILE_TAIL = _fit(lambda x: _quantile_ratio((x + 3.25) ** 2), 0.81, 6)
_TAIL = _fit(lambda x: _tail_ratio(x + 0.63), 0.37, 7)
_STIRLING = _fit(lambda x: _stirling_ratio(x + 1), 1, 4)
_SQRT_HALF_BITS = 0x3F3504F3
# Adding this leaves a float's nearest whole number, with the exponent's bias, in the low bits.
_ROUNDER = 1.5 * 2**23 + 127


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    value = f32(coefficients[0])
    for index in range(1, len(coefficients)):
        value = fma(value, x, coefficients[index])
    return value


@inlined
def _power_of_two(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    x = maximum(x, -60.0)
    shifted = x + _ROUNDER
    whole = reinterpret(reinterpret(shifted) << 23)
    return _polynomial(coefficients, x - (shifted - _ROUNDER)) * whole


@inlined
def exp2(x: Lanes) -> Lanes:
    """2**x for x below 127. Stops at 2**-60, so that products stay clear of slow denormals."""
    return _power_of_two(_EXP2, x)


@inlined
def rough_exp2(x: Lanes) -> Lanes:
    """The same, to four digits."""
    return _power_of_two(_ROUGH_EXP2, x)


@inlined
def exp(x: Lanes) -> Lanes:
    return exp2(x * (1 / _LOG_2))


@inlined
def log(x: Lanes) -> Lanes:
    """The logarithm of positive x, relatively accurate near 1 too."""
    bits = reinterpret(x) + (0x3F800000 - _SQRT_HALF_BITS)
    excess = reinterpret((bits & 0x007FFFFF) + _SQRT_HALF_BITS) - 1.0
    exponent = f32(bits >> 23) - 127.0
    return fma(exponent, _LOG_2, excess * _polynomial(_LOG, excess - _LOG_CENTRE))


@inlined
def log1p(x: Lanes) -> Lanes:
    rounded = x + 1.0
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inlined
def log_shortfall(excess: Lanes, ratio: Lanes) -> Lanes:
    """excess - log(ratio), where ratio = 1 + excess, without cancellation near 0."""
    v = excess / (ratio + 1.0)
    square = v * v
    series = v * (excess - square * fma(square, fma(square, 2 / 7, 2 / 5), 2 / 3))
    near = absolute(excess) < 0.25
    return where(near, series, excess - log(ratio)) if any_lane(~near) else series


@inlined
def stirling_error(inverse: Lanes) -> Lanes:
    """log(x!) less Stirling's formula, to five decimals, given 1 / x for an x of at least 0.5."""
    return inverse * _polynomial(_STIRLING, inverse - 1.0)


@inlined
def normal_quantile(u: Lanes) -> Lanes:
    """The standard normal quantile, for u between 2**-24 and 1 - 2**-24."""
    w = -log(u * fma(u, -4.0, 4.0))
    ratio = _polynomial(_QUANTILE_BODY, w - 3.0)
    in_tail = w > 6.0
    if any_lane(in_tail):
        ratio = where(in_tail, _polynomial(_QUANTILE_TAIL, sqrt(w) - 3.25), ratio)
    return ratio * fma(u, 2.0, -1.0)


@inlined
def normal_below(x: Lanes) -> Lanes:
    """The standard normal distribution function. Its lower tail is relatively accurate."""
    size = minimum(absolute(x), 9.0)
    t = 1.0 / fma(size, 0.3, 1.0)
    tail = _polynomial(_TAIL, t - 0.63) * t * exp(size * size * -0.5)
    return where(x < 0.0, tail, 1.0 - tail)

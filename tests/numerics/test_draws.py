import numba
import numpy as np
import pytest
from scipy import special, stats

from sbi_ray.numerics.draws import binomial_quantile, next_gamma
from sbi_ray.numerics.elementary import exp, log, normal_quantile, stirling_error
from sbi_ray.numerics.lanes import LANES, f32, f64, load, store
from sbi_ray.numerics.streams import load_state
from tests.support.experiments import streams

# Every uniform number that a stream can give, so these tests have no Monte Carlo error.
EVERY_UNIFORM = ((np.arange(2**23) + 0.5) / 2**23).astype(np.float32)[None]


@numba.njit
def apply_elementary(x, out):
    for start in range(0, x.shape[1], LANES):
        u = load(x, 0, start)
        store(out, 0, start, normal_quantile(u))
        store(out, 1, start, log(u))
        store(out, 2, start, exp(u * -32.0))
        store(out, 3, start, stirling_error(u * 2.0))


@numba.njit
def apply_binomial(n, p, x, out):
    for start in range(0, x.shape[1], LANES):
        store(out, 0, start, binomial_quantile(f64(n), f64(p), load(x, 0, start)))


@numba.njit
def apply_gamma(shape, states, out):
    for start in range(0, out.shape[1], LANES):
        store(out, 0, start, next_gamma(load_state(states, start), f32(shape))[1])


def test_elementary_functions_against_scipy():
    found, u = np.empty((4, 2**23), np.float32), EVERY_UNIFORM[0].astype(float)
    apply_elementary(EVERY_UNIFORM, found)
    assert np.abs(found[0] - special.ndtri(u)).max() < 3e-6
    assert np.abs(found[1] / np.log(u) - 1).max() < 3e-7
    assert np.abs(found[2] / np.exp(-32 * u) - 1).max() < 3e-6
    x = 1 / (2 * u[1000::1000])
    exact = special.gammaln(x + 1) - (x + 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    assert np.abs(found[3, 1000::1000] - exact).max() < 3e-6


@pytest.mark.parametrize(
    ("n", "p"),
    [
        *[(0, 0.3), (1, 0.3), (9, 0), (9, 1), (31, 0.5), (32, 0.5), (40, 0.4), (100, 0.9)],
        *[(159, 0.1), (160, 0.1), (1e6, 1.59e-5), (1e6, 1.6e-5), (1e7, 1e-11), (1e9, 0.013)],
    ],
)
def test_binomial_distribution_function_against_scipy(n, p):
    draws = np.empty((1, 2**23))
    apply_binomial(float(n), float(p), EVERY_UNIFORM, draws)
    lowest = int(draws.min()) - 1  # so that what is never drawn below counts too
    cdf = np.cumsum(np.bincount(draws[0].astype(int) - lowest)) / 2**23
    assert np.abs(cdf - stats.binom.cdf(lowest + np.arange(len(cdf)), int(n), p)).max() < 3e-5


@pytest.mark.parametrize("n", [1, 20, 1000, 10**9])
def test_the_highest_uniform_numbers_give_no_absurd_count(n):
    highest, draws = EVERY_UNIFORM[:, -LANES:].copy(), np.empty((1, LANES))
    for p in np.minimum(np.geomspace(1e-5, 15.9, 200) / n, 0.5):
        apply_binomial(float(n), p, highest, draws)
        assert draws.max() <= stats.binom.isf(2.0**-24, n, p) + 3


@pytest.mark.parametrize("shape", [0.5, 1, 1.5, 7, 5e7])
def test_gamma_against_scipy(shape):
    draws = np.empty((1, 320_000), np.float32)
    apply_gamma(float(shape), streams(320_000, "gamma"), draws)
    assert stats.kstest(draws[0].astype(float), stats.gamma(shape).cdf).pvalue > 1e-4

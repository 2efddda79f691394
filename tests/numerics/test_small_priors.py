import numpy as np
import pytest
from scipy import integrate, special, stats

from sbi_ray.numerics.small_priors import any_beta_prob_best
from tests.oracles import prob_best

TOLERANCE = 0.002


def found(a, b, deep=False):
    a, b = np.array(a, float)[:, None], np.array(b, float)[:, None]
    return any_beta_prob_best(a, b, np.ones(a.shape, bool), deep)[:, 0]


def test_the_oracle_against_adaptive_quadrature():
    a, b = np.array([0.01, 0.1]), np.array([30.0, 5.0])
    expected, _ = integrate.quad(
        lambda u: stats.beta.cdf(stats.beta.ppf(u, 0.1, 5), 0.01, 30), 0, 1
    )
    assert prob_best.beta_on_log_odds(a, b)[1] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("deep", [False, True])
@pytest.mark.parametrize(
    ("a", "b"),
    [
        ([0.01, 0.1], [0.01, 0.1]),
        ([0.01, 0.1, 0.001], [0.1, 0.01, 0.001]),
        ([0.01, 0.01, 0.01], [10.01, 1000.01, 0.01]),
        ([0.1, 0.1, 1.1], [50.1, 500.1, 1e6]),
        ([0.01, 3e7, 3.0003e7], [0.01, 7e7, 7e7]),
        ([5.01, 500.01], [0.01, 0.01]),
        ([0.1] * 11 + [0.3], [100.0] * 12),
    ],
)
def test_no_data_and_no_successes_against_scipy(a, b, deep):
    expected = prob_best.beta_on_log_odds(np.array(a), np.array(b))
    assert np.abs(found(a, b, deep) - expected).max() < TOLERANCE


@pytest.mark.parametrize("arms", [2, 3, 6])
def test_a_mix_of_small_and_ordinary_posteriors_against_scipy(arms):
    rng, shape = np.random.default_rng(arms), (arms, 12)
    n = np.floor(10 ** rng.uniform(-0.5, 4, shape)).astype(int)
    successes = rng.binomial(n, special.expit(3 * rng.normal(size=shape[1])))
    a, b = rng.choice([0.01, 0.1, 0.45, 2], (2, *shape)) + np.array([successes, n - successes])
    expected = np.transpose(list(map(prob_best.beta_on_log_odds, a.T, b.T)))
    result = any_beta_prob_best(a, b, np.ones((arms, 1), bool), False)
    assert np.abs(result - expected).max() < TOLERANCE


@pytest.mark.parametrize("failures", [30, 100, 200])
def test_tiny_chances_keep_their_ratios(failures):
    a, b = np.array([0.05, 0.2, 40]), np.array([failures, failures + 5, 120.0])
    assert found(a, b, deep=True) == pytest.approx(prob_best.beta_on_log_odds(a, b), 0.03, 0)


def test_a_closed_arm_wins_nothing_even_from_arms_that_are_all_but_zero():
    a, b = np.array([[0.01], [0.01], [5]]), np.array([[100.0], [100], [5]])
    result = any_beta_prob_best(a, b, np.array([[True], [True], [False]]), False)
    assert result[:, 0] == pytest.approx([0.5, 0.5, 0], abs=1e-9)

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from sbi_ray.numerics.prob_best import beta_prob_best, gaussian_prob_best
from tests.oracles import enumeration, prob_best
from tests.support.experiments import shared_data

TOLERANCE = 0.002


def of_posteriors(a, b):
    return beta_prob_best(a - 0.5, a + b - 1, (0.5, 0.5))


def posteriors(arms, rng):
    """Close rivals with 0 to 10**8 units, alike or very unlike in size, at any rate."""
    largest = rng.uniform(0, 8)
    n = np.floor(10 ** rng.uniform(rng.choice([-0.5, largest]), largest, arms)).astype(int)
    successes = rng.binomial(n, special.expit(rng.normal() * rng.choice([1, 6])))
    prior = rng.choice([1, 1, 0.5])
    return successes + prior, n - successes + prior


@pytest.mark.parametrize(("arms", "cases"), [(2, 80), (3, 60), (8, 40), (30, 12), (100, 5)])
def test_against_scipy(arms, cases):
    rng = np.random.default_rng(arms)
    a, b = np.array([posteriors(arms, rng) for _ in range(cases)]).transpose(1, 2, 0)
    sds = 1 / np.sqrt(a + b)
    means = 1e6 + rng.normal(0, sds)
    expected_beta = np.transpose(list(map(prob_best.beta, a.T, b.T)))
    expected_gaussian = np.transpose(list(map(prob_best.gaussian, means.T, sds.T)))
    assert np.abs(of_posteriors(a, b) - expected_beta).max() < TOLERANCE
    assert np.abs(gaussian_prob_best(means, sds) - expected_gaussian).max() < TOLERANCE


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ([1, 1], [1, 1e8]),
        ([1, 5e7], [1, 5e7]),
        ([1e8, 1e8, 1], [1, 2, 1]),
        ([1, 1, 2], [1e8, 3e7, 1e8]),
        ([2] + [1] * 99, [1000] * 100),
        ([1] * 99, [144] + [944] * 98),
        ([4] + [1] * 29, [1e6] * 30),
        ([99e6] + [1] * 99, [1e6] + [1] * 99),
    ],
)
def test_extremes_against_scipy(a, b):
    a, b = np.array(a, float), np.array(b, float)
    found = of_posteriors(a[:, None], b[:, None])[:, 0]
    assert np.abs(found - prob_best.beta(a, b)).max() < TOLERANCE


def test_a_trajectory_does_not_depend_on_those_beside_it():
    rng = np.random.default_rng(0)
    a, b = np.array([posteriors(4, rng) for _ in range(64)]).transpose(1, 2, 0)
    alone = [of_posteriors(a[:, [at]], b[:, [at]]) for at in range(64)]
    assert (of_posteriors(a, b) == np.hstack(alone)).all()


def test_the_oracle_against_a_closed_form_and_adaptive_quadrature():
    exact = enumeration.first_beats_second((12, 30), (9, 17))
    assert prob_best.beta(np.array([10, 18]), np.array([4, 14]))[0] == pytest.approx(
        exact, abs=2e-5
    )
    a, b = np.array([3.0, 50, 1]), np.array([2.0, 30, 1])
    expected, _ = integrate.quad(
        lambda x: stats.beta.pdf(x, a[0], b[0]) * stats.beta.cdf(x, a[1:], b[1:]).prod(), 0, 1
    )
    assert prob_best.beta(a, b)[0] == pytest.approx(expected, abs=2e-5)


def test_against_the_published_right_to_work_values():
    log = pd.read_csv(shared_data("right_to_work.csv"))
    published = pd.read_csv(shared_data("right_to_work_prob_best.csv"))
    trials, successes = (
        log.pivot(index="arm", columns="batch", values=column).cumsum(axis=1).to_numpy(float)
        for column in ("trials", "successes")
    )
    expected = published.pivot(index="arm", columns="batch", values="prob_best_after_batch")
    found = beta_prob_best(successes, trials)
    assert np.abs(found - expected.to_numpy()).max() < TOLERANCE

"""The quick P(best), against SciPy and against the quadrature that is tested by SciPy."""

import numpy as np
import pytest

from sbi_ray.numerics.near_normal import MOST_ARMS
from sbi_ray.numerics.prob_best import beta_prob_best
from tests.oracles import prob_best
from tests.support.near_normal import quick_prob_best

TOLERANCE, NO_PRIOR = 0.002, (0.0, 0.0)


def posteriors(arms, cases, rng):
    """Rivals from tied to far apart, alike or very unlike in size, on both sides of every limit."""
    most = rng.uniform(0.3, 5.5, cases)
    least = np.where(rng.random(cases) < 0.4, most, rng.choice([0, 0.4], cases).clip(max=most))
    a = 10 ** rng.uniform(least, most, (arms, cases))
    gaps = rng.normal(size=a.shape) * rng.choice([0, 0.5, 1, 2, 4], cases) / np.sqrt(a)
    return a, np.maximum(a / 10 ** rng.uniform(-4, 1, cases) * np.exp(gaps), 1)


@pytest.mark.parametrize("arms", range(2, MOST_ARMS + 2))
def test_its_error_is_within_the_bound(arms):
    a, b = posteriors(arms, 20_000, np.random.default_rng(arms))
    quick, usual = quick_prob_best(a, a + b, NO_PRIOR), beta_prob_best(a, a + b, NO_PRIOR)
    is_quick = (quick != usual).any(axis=0)
    assert 0.2 < is_quick.mean() < 0.8 if arms <= MOST_ARMS else not is_quick.any()
    errors = np.abs(quick - beta_prob_best(a, a + b, NO_PRIOR, deep=True)).max(axis=0)
    assert errors.max() < TOLERANCE
    assert errors[is_quick].sum() <= 0.0003 * is_quick.sum()
    for case in np.argsort(errors)[-3:]:
        assert np.abs(quick[:, case] - prob_best.beta(a[:, case], b[:, case])).max() < TOLERANCE


def test_a_trajectory_does_not_depend_on_those_beside_it():
    a, b = posteriors(4, 96, np.random.default_rng(0))
    alone = [quick_prob_best(a[:, [at]], (a + b)[:, [at]], NO_PRIOR) for at in range(96)]
    assert (quick_prob_best(a, a + b, NO_PRIOR) == np.hstack(alone)).all()

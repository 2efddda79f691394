"""The means that a null gives to arms of amounts."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from sbi_ray.inference.model.estimands import Difference, Lift
from sbi_ray.request import prepare

pytestmark = pytest.mark.slow


def purchases(sign=1):
    """A bandit starves b, whose few purchases happen to be small."""
    rng, days = np.random.default_rng(3), []
    for day, (a, b) in enumerate([(750, 750)] + [(1400, 100)] * 5):
        bought = rng.random(a + b) < 0.01
        sizes = np.append(rng.lognormal(-1.1, 1.5, a), rng.uniform(0.05, 0.2, b))
        arms = ["a"] * a + ["b"] * b
        days.append(pd.DataFrame({"batch": day, "arm": arms, "outcome": sign * bought * sizes}))
    return pd.concat(days)


@pytest.mark.parametrize(
    ("kind", "null", "sign"),
    [(Difference, 0, 1), (Difference, -0.004, 1), (Difference, 0.004, -1), (Lift, 0.5, 1)],
)
def test_they_maximise_poissons_likelihood(kind, null, sign):
    arms = prepare(purchases(sign), "uniform", None, family="resampled").analyses[0].observed.arms
    exposures, events = arms.as_poisson([1, 0])
    null *= sign if kind is Difference else 1

    def means(reference):
        arm = reference + sign * null if kind is Difference else reference * (1 + null)
        return np.array([arm, reference])

    def misfit(reference):
        return exposures @ means(reference) - events @ np.log(means(reference))

    least = 1e-9 + (abs(null) if kind is Difference else 0)
    best = minimize_scalar(misfit, bounds=(least, 1), options={"xatol": 1e-12}).x
    (found,) = kind(1, 0).likeliest_amounts(arms, np.array([null]))
    assert found == pytest.approx(sign * means(best), rel=1e-5)


def test_a_starved_arm_without_a_large_purchase_does_not_drag_its_rival_down():
    design = {"policy": "thompson", "model": "gaussian", "uniform_mix": 0.2}
    analysis = prepare(purchases(), design, None, reference="a", arm="b").analyses[0]
    method = next(one.method for one in analysis.questions if type(one.method.target) is Difference)
    ((tied, _),) = method.target_means(np.zeros(1))
    assert tied > 0.1 * analysis.observed.arms.means[0] + analysis.observed.arms.means[1]

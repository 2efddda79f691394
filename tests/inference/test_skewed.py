import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbi_ray
from sbi_ray.core.histogram import Histogram
from sbi_ray.inference.model.fitting.amounts import few_values
from sbi_ray.simulation.engine import simulate
from sbi_ray.simulation.families import Resampled, ZeroInflated
from sbi_ray.simulation.scenario import Scenario
from tests.oracles.enumeration import clopper_pearson
from tests.support.experiments import BALANCED, plan_for, streams

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
REVENUE = (RNG.random(8000) < 0.01) * RNG.lognormal(3, 1, 8000)
LOG = pd.DataFrame({"arm": np.repeat(["a", "b"], 4000), "outcome": REVENUE, "batch": 1})
HISTOGRAM = Histogram.of(REVENUE, np.ones(8000))


def test_a_few_values_keep_the_mean_and_nearly_all_the_variance():
    (values,), (shares,) = few_values([HISTOGRAM])
    assert (values[0], shares[0]) == pytest.approx((0, np.mean(REVENUE == 0)))
    assert shares @ values == pytest.approx(REVENUE.mean())
    assert shares @ values**2 == pytest.approx(np.mean(REVENUE**2), rel=0.02)


@pytest.mark.parametrize("family", [ZeroInflated, Resampled])
@pytest.mark.parametrize("factor", [0.3, 1, 2, 1e4])
def test_the_kernel_against_plain_resampling(family, factor):
    mean = factor * REVENUE.mean()
    truth = Scenario(family(*few_values([HISTOGRAM])), np.full((500, 1), mean))
    outcomes = truth.family.outcomes(truth.means)
    values, weights = outcomes.values[0] * outcomes.scales[0, 0], outcomes.weights[0, 0]
    assert weights @ values == pytest.approx(mean)
    plain = np.random.default_rng(1).choice(values, (4000, 500), p=weights)
    totals = simulate(plan_for(BALANCED, 1, [200, 300], False), truth, streams(16_000, "skewed"))
    for found, expected in (
        (totals.means, plain.mean(1)),
        (totals.variances**0.5, plain.std(1, ddof=1)),
    ):
        assert stats.ks_2samp((found[0] / mean).round(6), (expected / mean).round(6)).pvalue > 1e-4


def test_amounts_of_one_size_give_the_interval_of_a_rate():
    bought = 1.0 * (REVENUE > 0)
    (rate,) = sbi_ray.analyze(LOG.assign(outcome=bought), BALANCED, arm="a")
    (amount,) = sbi_ray.analyze(LOG.assign(outcome=50 * bought), BALANCED, arm="a")
    tolerance = 4 * np.hypot(rate.monte_carlo_error, amount.monte_carlo_error / 50)
    assert (amount.lower / 50, amount.upper / 50) == pytest.approx(
        (rate.lower, rate.upper), abs=tolerance
    )


def test_the_default_follows_the_tail_and_gaussian_simulation_warns():
    (default,), (gaussian,) = (
        sbi_ray.analyze(LOG, BALANCED, arm="a", family=f) for f in ("auto", "gaussian")
    )
    assert default.upper - default.sample_estimate > 1.3 * (default.sample_estimate - default.lower)
    assert "too skewed" in gaussian.warnings[0]


def test_totals_that_hide_a_long_tail_warn():
    totals = (
        LOG.groupby(["batch", "arm"]).outcome.agg(n="size", mean="mean", sd="std").reset_index()
    )
    assert "Give a row for each unit" in sbi_ray.analyze(totals, BALANCED)[0].warnings[0]
    with pytest.raises(sbi_ray.InputError, match="needs a row for each unit"):
        sbi_ray.analyze(totals, BALANCED, family="resampled")


def log_of(**arms):
    rows = [(arm, outcome, 1) for arm, outcomes in arms.items() for outcome in outcomes]
    return pd.DataFrame(rows, columns=["arm", "outcome", "batch"])


@pytest.mark.parametrize("method", ["envelope", "optimism"])
@pytest.mark.parametrize("sales", [5, 40])
def test_arms_with_different_prices_keep_their_own(method, sales):
    log = log_of(a=[100] * sales + [0] * (2000 - sales), b=[5] * 400 + [0] * 1600)
    (row,) = sbi_ray.analyze(log, BALANCED, arm="a", method=method)
    exact = 100 * np.array(clopper_pearson(sales, 2000, 0.05))
    assert (row.lower, row.upper) == pytest.approx(exact, abs=0.08 * (exact[1] - exact[0]))
    assert "Too few outcomes other than zero" in row.warnings[0]


def test_rounding_error_accepts_no_null_above_the_only_price():
    log = log_of(a=[9.99] * 40 + [0] * 60, b=[9.99] * 30 + [0] * 70)
    (row,) = sbi_ray.analyze(log, {"policy": "uniform"}, arm="a", grid="0:20:201", simulations=999)
    assert row.upper == pytest.approx(9.99 * clopper_pearson(40, 100, 0.05)[1], abs=0.25)


@pytest.mark.parametrize("outcomes", [[4] * 2 + [5] * 498, [60] * 2 + [1] * 298])
def test_one_skewed_arm_away_from_zero_warns(outcomes):
    log = log_of(a=outcomes, b=np.linspace(1, 100, len(outcomes)))
    assert "too skewed" in sbi_ray.analyze(log, BALANCED, arm="a")[0].warnings[0]

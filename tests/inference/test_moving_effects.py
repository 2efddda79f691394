"""The target is the average over all traffic, also when the effect differs from day to day."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies.outside_rules import contextual_log

import sbi_ray
from sbi_ray.inference.model.drift.comparisons import Comparisons
from sbi_ray.inference.model.drift.daily_noise import noise_covariance
from tests.oracles.drift import drifting_log, mixed_thompson

pytestmark = pytest.mark.slow

THOMPSON = {"policy": "thompson", "uniform_mix": 0.1}


def log_of(means, seed, size, shares_of=mixed_thompson):
    rows = drifting_log(shares_of, means, [size] * len(means), np.random.default_rng(seed))
    return pd.DataFrame(rows, columns=["batch", "arm", "trials", "successes"])


def most_misses(count):
    return stats.binom.isf(0.001, count, 0.1)


def test_the_added_variance_is_the_random_effects_models_expected_square():
    rng, days = np.random.default_rng(0), 10
    counts, traffic = rng.integers(200, 5000, (days, 2)).astype(float), np.full(days, 1 / days)
    means, variances = rng.normal(0, 0.1, (days, 2)), np.ones((days, 2))
    excess = rng.dirichlet(np.ones(days)) - traffic
    imbalance = np.array([np.outer(excess, [1, 0]), np.outer(excess, [0, 1])])
    cells = Comparisons(traffic, counts, means, variances, np.zeros(days, bool))
    found = [1, -1] @ noise_covariance(cells, 0 * means, imbalance, [0, 1]) @ [1, -1]

    # The textbook's meta-analysis of the days' differences, and its shrunken estimates.
    d, v = means[:, 0] - means[:, 1], (1 / counts).sum(axis=1)
    q = ((d - np.average(d, weights=1 / v)) ** 2 / v).sum()
    tau2 = (q - (days - 1)) / ((1 / v).sum() - (1 / v**2).sum() / (1 / v).sum())
    w, kept = 1 / (v + tau2), tau2 / (v + tau2)
    predicted = excess @ (kept * (d - np.average(d, weights=w)))
    variance = excess**2 @ (kept * v) + (excess @ kept) ** 2 / w.sum()
    student = 1 + 2.5 / (w.sum() ** 2 / (w @ w) - 1)
    assert found == pytest.approx((predicted**2 + variance) * student, rel=1e-3)


def test_daily_noise_in_each_arm_is_allowed_for_unless_means_are_said_to_be_constant():
    count, misses = 80, {"envelope": 0, "batched_ols": 0, "none": 0}
    options = {"arm": "a", "reference": "b", "confidence_level": 0.9, "simulations": 199}
    for seed in range(count):
        means = [0.05, 0.055, 0.05] * np.random.default_rng([1, seed]).normal(1, 0.05, (14, 3))
        log, null = log_of(means, seed, 500_000), (means[:, 0] - means[:, 1]).mean()
        misses["envelope"] += sbi_ray.test(log, THOMPSON, null=null, **options).reject
        misses["batched_ols"] += sbi_ray.test(log, null=null, **options).reject
        misses["none"] += sbi_ray.test(log, THOMPSON, null=null, drift="none", **options).reject
    assert max(misses["envelope"], misses["batched_ols"]) <= most_misses(count) < misses["none"]


@pytest.mark.parametrize("treated", [(0.048, 0.024), (0.044, 0.024)], ids=["scaled", "shifted"])
def test_a_ramp_up_covers_however_the_level_fell(treated):
    rates = np.array([(0.04, 0.02), treated]).T
    counts = np.array([(99, 1), (50, 50)]) * 10**6
    log = pd.DataFrame({"batch": [1, 1, 2, 2], "arm": list("abab"), "trials": counts.ravel()})
    a, b, difference = sbi_ray.analyze(
        log.assign(successes=np.rint(counts * rates).ravel()), reference="a"
    )
    truths = rates.mean(axis=0)
    for row, truth in ((a, truths[0]), (b, truths[1]), (difference, truths[1] - truths[0])):
        assert row.lower < truth < row.upper
    assert difference.lift_lower < truths[1] / truths[0] - 1 < difference.lift_upper
    assert difference.lower > 0


def test_a_contextual_difference_weights_the_days_by_their_traffic():
    rates = np.tile([[0.3, 0.5], [0.3, 0.1]], (6, 1, 1))
    mixes = np.linspace([0.1, 0.9], [0.9, 0.1], 6) ** 2
    mixes /= mixes.sum(axis=1, keepdims=True)
    log = contextual_log(rates, mixes, 5000, 0.1, np.random.default_rng(0))
    cells = (
        log.assign(w=1 / log.propensity, wy=log.outcome / log.propensity)
        .groupby(["batch", "arm"])
        .sum()
    )
    by_day = (cells.wy / cells.w).unstack()
    *_, difference = sbi_ray.analyze(log, reference="0")
    expected = (by_day[1] - by_day[0]).mean()
    assert (difference.lower + difference.upper) / 2 == pytest.approx(expected, abs=5e-4)
    assert difference.estimate == pytest.approx(expected)


@pytest.mark.parametrize(
    ("factors", "code"),
    [
        (1 + 0.03 * np.array([1, 1, -1, -1, 2, 2, -2, -2, 0, 0, 2, 2, -1, -1]), "differences_vary"),
        (1 + 0.15 * np.exp(-np.arange(14) / 3.5), "differences_moved"),
        (np.where(np.arange(14) == 6, 0.5, 1), "differences_moved"),
    ],
    ids=["scatter", "novelty", "an outage"],
)
def test_only_a_pattern_in_the_effect_puts_a_verdict_in_doubt(factors, code):
    means = 0.05 * np.column_stack([np.ones(14), factors])
    log = log_of(means, 0, 500_000, lambda *_: [0.5, 0.5])
    result = sbi_ray.analyze(log, "uniform", reference="a", simulations=200)
    assert result[0].warning_codes == (code,)
    assert result.verdicts()["in_doubt"].item() == (code == "differences_moved")

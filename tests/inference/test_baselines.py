import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import sbi_ray
from sbi_ray.designs import load_design
from sbi_ray.designs.replay import replay
from sbi_ray.inference.baselines.aipw import two_point_weights
from sbi_ray.inference.baselines.sequences import asymptotic_half_width
from sbi_ray.logs import read_experiments
from tests.support.experiments import BALANCED, one_batch, plain_log, shared_data

Z = stats.norm.isf(0.025)
CLIPPED = {"policy": "thompson", "clip_decay": 0.7, "outcome_sd": 1}


def plain_influence(pulled, outcomes, e, two_point):
    """Hadad and others' formulas, a unit at a time."""
    horizon, stick, scores, weights = len(e), 1.0, [], []
    for i, t in enumerate(range(1, horizon + 1)):
        mean = outcomes[:i][pulled[:i]].mean() if pulled[:i].any() else 0
        scores.append(mean + pulled[i] * (outcomes[i] - mean) / e[i])
        rate = 1 / (horizon - t + 1)
        if two_point:
            rate = e[i] * rate + (1 - e[i]) * t**-0.7 / (t**-0.7 + (horizon**0.3 - t**0.3) / 0.3)
        weights.append(np.sqrt(e[i] * rate * stick))
        stick *= 1 - rate
    estimate = np.average(scores, weights=weights)
    return estimate, np.array(weights) * (scores - estimate) / np.sum(weights)


@pytest.mark.parametrize("method", ["aipw_constant", "aipw_two_point"])
def test_aipw_against_the_formulas_unit_by_unit(method):
    log = plain_log(CLIPPED, (1, 1.3, 0.8), (1, 1, 1), 120, seed=0)
    e = replay(load_design(CLIPPED), read_experiments([log])[0])
    (qa, ua), (qb, ub) = (
        plain_influence(
            (log.arm == arm).to_numpy(), log.outcome.to_numpy(), e[:, k], "two" in method
        )
        for k, arm in enumerate("ab")
    )
    mean, difference = sbi_ray.analyze(log, CLIPPED, method=method, arm="a", reference="b")
    assert (mean.estimate, mean.upper) == pytest.approx((qa, qa + Z * np.linalg.norm(ua)))
    assert difference.lower == pytest.approx(qa - qb - Z * np.linalg.norm(ua - ub))


def test_aipw_from_batch_totals_against_unit_scores():
    design = {"policy": "thompson", "uniform_mix": 0.2, "outcome_sd": 1}
    log = plain_log(design, (1, 1.3, 0.8), (1, 1, 1), [30, 50, 20], seed=1)
    e = replay(load_design(design), read_experiments([log])[0])[log.batch]
    influences = []
    for k, arm in enumerate("ab"):
        own = log[log.arm == arm]
        m = np.nan_to_num([own.outcome[own.batch < batch].mean() for batch in range(3)])[log.batch]
        scores, h = m + (log.arm == arm) * (log.outcome - m) / e[:, k], np.sqrt(e[:, k])
        influences.append(h * (scores - np.average(scores, weights=h)) / h.sum())
    row = sbi_ray.analyze(log, design, method="aipw_constant", arm="a", reference="b")[1]
    assert row.upper - row.estimate == pytest.approx(
        Z * np.linalg.norm(influences[0] - influences[1])
    )


def test_two_point_weights_of_large_batches_spend_what_their_units_would():
    chances, sizes = np.array([0.3, 0.05, 0.6]), np.array([4000, 9000, 2000])
    by_unit = two_point_weights(np.repeat(chances, sizes), np.ones(15_000, int), 0.7)
    spent = np.add.reduceat(by_unit**2, [0, 4000, 13_000])
    assert sizes * two_point_weights(chances, sizes, 0.7) ** 2 == pytest.approx(spent, rel=0.03)


def test_bernstein_against_the_formula_unit_by_unit():
    x = np.random.default_rng(0).beta(2, 5, 300)
    t = np.arange(1, 301)
    mu = (0.5 + x.cumsum()) / (t + 1)
    v = (0.25 + ((x - mu) ** 2).cumsum()) / (t + 1)
    bets = np.minimum(0.5, np.sqrt(2 * np.log(40) / (np.r_[0.25, v[:-1]] * t * np.log(1 + t))))
    half = (
        np.log(40) + ((x - np.r_[0.5, mu[:-1]]) ** 2 * (-np.log(1 - bets) - bets)).sum()
    ) / bets.sum()
    (row,) = sbi_ray.analyze(
        pd.DataFrame({"arm": "a", "outcome": x}), BALANCED, method="bernstein_sequence"
    )
    assert (row.estimate, row.upper - row.estimate) == pytest.approx((bets @ x / bets.sum(), half))


@pytest.mark.parametrize(("alpha", "published"), [(0.05, 8.212), (0.1, 6.638)])
def test_asymptotic_sequence_against_lamberts_w(alpha, published):
    tuning = -special.lambertw(-(alpha**2) / np.e, -1).real - 1
    assert tuning == pytest.approx(published, abs=5e-4)
    t, rho2 = 300, tuning / 500
    expected = 2 * np.sqrt(
        2 * (t * rho2 + 1) / (t**2 * rho2) * np.log(np.sqrt(t * rho2 + 1) / alpha)
    )
    assert asymptotic_half_width(t, 2, alpha, 500) == pytest.approx(expected)


def test_wald_against_scipy():
    log = plain_log({"policy": "uniform"}, (1, 2), (1, 3), [80], seed=0)
    a, b = (log.outcome[log.arm == arm] for arm in "ab")
    mean, difference = sbi_ray.analyze(log, BALANCED, method="wald", arm="a", reference="b")
    assert (mean.lower, mean.upper) == pytest.approx(stats.norm.interval(0.95, a.mean(), a.sem()))
    z = stats.ttest_ind(a, b, equal_var=False).statistic
    assert difference.p_value == pytest.approx(2 * stats.norm.sf(abs(z)))
    assert "ignores adaptivity" in mean.warnings[-1]


@pytest.mark.parametrize(
    ("method", "design", "reason"),
    [
        ("aipw_constant", {"policy": "ucb"}, "every assignment probability above 0"),
        ("aipw_constant", CLIPPED | {"stop_above": 0.99, "planned_units": 50}, "can stop early"),
        ("aipw_two_point", {"policy": "thompson", "outcome_sd": 50}, "need a floor"),
        ("bernstein_sequence", {"policy": "ucb"}, "lie in [0, 1]"),
    ],
)
def test_a_baseline_that_does_not_apply_says_why(method, design, reason):
    log = plain_log({"policy": "ucb"}, (1, 1), (1, 1), 40, seed=0)
    (row,) = sbi_ray.analyze(log, design, method=method, arm="a")
    assert (row.status, row.lower) == ("not_applicable", None)
    assert reason in row.warnings[-1]


def test_replayed_probabilities_against_the_published_ones():
    (experiment,) = read_experiments([shared_data("right_to_work.csv")])
    published = pd.read_csv(shared_data("right_to_work_prob_best.csv"))
    best = published.pivot(index="batch", columns="arm", values="prob_best_after_batch").to_numpy()
    found = replay(load_design({"policy": "thompson", "uniform_mix": 0.1}), experiment)
    assert found == pytest.approx(
        np.vstack([np.full(8, 1 / 8), 0.9 * best[:-1] + 0.1 / 8]), abs=0.002
    )


def test_simultaneous_intervals_share_alpha_among_all_targets_even_those_not_asked_for():
    log = one_batch(a=(30, 100), b=(50, 100), c=(40, 100))
    options = {"method": "envelope,wald", "arm": "b", "reference": "a"}
    together = sbi_ray.analyze(log, BALANCED, simultaneous=True, **options)
    apart = sbi_ray.analyze(log, BALANCED, confidence_level=0.99, **options)
    assert [(row.lower, row.upper) for row in together] == [(row.lower, row.upper) for row in apart]
    assert together[1].p_value == 5 * apart[1].p_value

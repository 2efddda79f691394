"""The leaders' expected lifts, and the winners that chance would give."""

import numpy as np
import pandas as pd
import pytest
from studies.after_verdict import EFFECTS, leader_of, scored

import sbi_ray
from sbi_ray.inference.results.luck import _chance_to_lead
from sbi_ray.inference.results.shrinkage import Effects, expected_lifts

pytestmark = pytest.mark.slow


def test_normal_effects_get_the_textbooks_shrinkage():
    rng = np.random.default_rng(0)
    estimates = rng.normal(0, np.hypot(0.02, 0.03), 4000)
    fleet = [Effects(np.array([x]), np.array([0.03**2]), 0.0, 1.0, 0) for x in estimates]
    slope = np.polyfit(estimates, expected_lifts(fleet), 1)[0]
    assert slope == pytest.approx(4 / 13, abs=3 * (9 / 13) * np.sqrt(2 / 4000))
    assert expected_lifts(fleet[:19]) == [None] * 19
    assert expected_lifts(fleet[:20][::-1])[::-1] == pytest.approx(expected_lifts(fleet[:20]))


def test_a_precise_large_effect_among_none_is_kept():
    nothing = [
        Effects(np.array([x]), np.array([1e-4]), 1e-4, 1.0, 0) for x in np.linspace(-0.02, 0.02, 99)
    ]
    *others, large = expected_lifts([*nothing, nothing[0]._replace(estimates=np.array([0.3]))])
    assert large == pytest.approx(0.3, rel=0.03)
    assert np.abs(others).max() < 0.002


@pytest.mark.parametrize("mix", [1, 0.1])
@pytest.mark.parametrize("effects", EFFECTS)
def test_expected_lifts_match_the_truth_and_beat_the_estimates(effects, mix):
    leaders = [leader_of(effects, mix, seed, "batched_ols") for seed in range(120)]
    count = sum(bool(one.effects) for one in leaders)
    found = scored(leaders, count)
    # The fleet's fitted spread adds an error that all its leaders share.
    assert abs(found["expected"] - found["true"]) < 5 * max(found["of the expected"], 2) / np.sqrt(
        0.7 * count
    )
    assert found["of the expected"] < found["error of the claim"]


@pytest.mark.parametrize("arms", [2, 3, 6])
def test_the_chance_of_a_lead_is_that_of_plain_draws(arms):
    draws = np.sort(np.random.default_rng(0).normal(size=(400_000, arms)))
    share = (draws[:, -1] - draws[:, -2] > 1.96 * np.sqrt(2)).mean()
    assert _chance_to_lead(arms, 1.96) == pytest.approx(share, abs=4 * np.sqrt(share / 400_000))


def test_a_bandits_pooled_differences_are_those_of_a_plain_regression():
    trials = np.array([[4000, 4000, 4000], [2000, 7000, 3000], [500, 9500, 2000]]).ravel()
    rates = np.array([[0.50, 0.53, 0.51], [0.45, 0.51, 0.47], [0.52, 0.53, 0.5]]).ravel()
    batch, arm = np.indices((3, 3)).reshape(2, -1)
    log = pd.DataFrame({"batch": batch, "arm": arm, "trials": trials})
    log["successes"] = (trials * rates).round().astype(int)
    design = {"policy": "thompson", "uniform_mix": 0.1}
    rows = sbi_ray.analyze(log, design, reference="0", method="batched_ols")
    means, differences = rows[:3], rows[3:]
    terms = np.hstack([np.eye(3)[arm, 1:], np.eye(3)[batch]])
    inverse = np.linalg.inv(terms.T * trials @ terms)
    assert [row.pooled_estimate for row in differences] == pytest.approx(
        (inverse @ terms.T @ log.successes)[:2]
    )
    assert [row.pooled_error for row in differences] == pytest.approx(
        np.sqrt(0.25 * np.diag(inverse)[:2]), rel=0.01
    )
    assert [one.pooled_error for one in means] == [None] * 3


def test_a_covariate_narrows_the_pooled_error_as_it_does_the_interval():
    rng, units = np.random.default_rng(0), 10_000
    arm, before = rng.integers(2, size=units), rng.normal(10, 3, units)
    log = pd.DataFrame({"batch": np.arange(units) // 2000, "arm": arm, "before": before})
    log["outcome"] = before + rng.normal(0.3 * arm, 1)
    *_, row = sbi_ray.analyze(log, "unknown", reference="0", covariate="before")
    assert row.pooled_error == pytest.approx(2 / np.sqrt(units), rel=0.05)

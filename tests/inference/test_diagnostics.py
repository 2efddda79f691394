import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbi_ray
from sbi_ray.calibration.setups import stated_setup
from sbi_ray.calibration.trials import groups_of, made_up
from sbi_ray.designs import load_design
from sbi_ray.inference.diagnostics import experiment_warnings
from sbi_ray.inference.model.observed import Observed
from tests.support.experiments import BALANCED, one_batch, plain_log, shared_data

THOMPSON = {"policy": "thompson", "uniform_mix": 0.1}


def warnings_of(log, design, **options):
    rows = sbi_ray.analyze(log, design, method="asymptotic_sequence", **options)
    return " ".join(warning for row in rows for warning in row.warnings)


def test_right_to_work_passes_with_its_mix_and_is_flagged_without():
    log = shared_data("right_to_work.csv")
    assert not any(row.warnings for row in sbi_ray.analyze(log, THOMPSON))
    assert "uniform_mix" in warnings_of(log, {"policy": "thompson"})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_bandit_that_forgets_earlier_batches_is_flagged(seed):
    rng, rows, n, w = np.random.default_rng(seed), [], np.zeros(4), np.zeros(4)
    for batch in range(10):
        picked = rng.beta(w + 1, n - w + 1, (500, 4)).argmax(axis=1)
        n = np.bincount(
            np.where(rng.random(500) < 0.1, rng.integers(4, size=500), picked), minlength=4
        )
        w = rng.binomial(n, [0.1, 0.11, 0.12, 0.13])
        rows += zip([batch] * 4, "abcd", n, w, strict=True)
    log = pd.DataFrame(rows, columns=["batch", "arm", "trials", "successes"])
    assert "implausible" in warnings_of(log, THOMPSON)


def test_a_per_unit_log_of_another_policy_is_flagged():
    log = plain_log({"policy": "ucb"}, (0.4, 0.5, 0.6), None, 200, seed=0)
    assert "implausible" in warnings_of(log, {"policy": "greedy", "clip_decay": 0.7})
    assert not warnings_of(log, {"policy": "ucb"})


@pytest.mark.parametrize("sds", [None, (0.5, 0.5)])
def test_drift_is_flagged(sds):
    early, late = (
        plain_log({"policy": "uniform"}, [m] * 2, sds, [300] * 2, seed=0) for m in (0.3, 0.5)
    )
    log = pd.concat([early, late.assign(batch=late.batch + 2)])
    assert "seem to drift" in warnings_of(log, {"policy": "thompson", "uniform_mix": 0.99})
    assert warnings_of(log, {"policy": "uniform"}) == ""  # a fixed split is not biased by it


def test_too_few_pulls_concerns_only_that_arm():
    few, many = sbi_ray.analyze(one_batch(a=(2, 6), b=(7, 12)), BALANCED)
    assert "Too few pulls" in few.warnings[0]
    assert not many.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "schedule"),
    [
        (THOMPSON, {"batches": [100] * 10}),
        ({"policy": "thompson"}, {"batches": [10**7] * 5}),
        ({"policy": "ucb", "clip_decay": 0.7}, {"units": 300}),
        ({"policy": "explore_then_commit", "explore_units": 12}, {"units": 200}),
        ({"policy": "growthbook"}, {"batches": [400] * 6, "sds": [1]}),
        (THOMPSON | {"drop_below": 0.05, "delay_batches": 1, "planned_batches": [80] * 8}, {}),
    ],
)
def test_false_alarms_are_rare(design, schedule):
    setup, count = stated_setup(load_design(design), [0.5] * 3, **schedule), 192
    experiments = (one for group in groups_of(count) for one in made_up(setup, 0, count, group))
    alarms = sum(
        bool(experiment_warnings(Observed.of(one, setup.design, "auto"))) for one in experiments
    )
    assert alarms <= stats.binom.isf(0.01, count, 0.02)


def test_rounded_totals_of_binary_outcomes_are_flagged():
    log = plain_log({"policy": "uniform"}, (0.3, 0.4), None, [300] * 2, seed=0)
    totals = log.groupby(["batch", "arm"]).outcome.agg(n="size", mean="mean", sd="std").round(3)
    assert "give trials and successes" in warnings_of(totals, {"policy": "uniform"})


def test_a_single_test_carries_the_warnings_too():
    found = sbi_ray.test(one_batch(a=(2, 6), b=(70, 120)), {"policy": "uniform"}, arm="a", null=0.5)
    assert found.warning_codes == ("sample_ratio_mismatch", "design_misfit", "few_units")


def test_a_commitment_inside_a_batch_is_still_checked():
    design = {"policy": "explore_then_commit", "explore_units": 150}
    log = plain_log(design, (0.4, 0.6), None, [100, 400, 100], seed=0)
    assert not warnings_of(log, design)
    assert "implausible" in warnings_of(log, design | {"explore_units": 400})


def test_final_totals_of_a_bandit_are_told_to_come_by_batch():
    assert "single batch" in warnings_of(one_batch(a=(30, 600), b=(5, 170)), THOMPSON)

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbi_ray
from tests.support.experiments import one_batch, plain_log

POLICIES = ["uniform", "explore_then_commit", "ucb", "greedy", "thompson"]
BOTH = "envelope,optimism"


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("outcome", [0, 1])
def test_all_failures_or_all_successes(policy, outcome):
    log = plain_log({"policy": policy, "explore_units": 30}, [outcome] * 2, None, 60, seed=0)
    for row in sbi_ray.analyze(log, {"policy": policy}, method=BOTH, reference="a"):
        assert row.status == "ok"
        if row.reference:
            assert -1 <= row.lower < 0 < row.upper <= 1
        else:
            assert 0 <= row.lower < row.upper <= 1
            assert (row.lower, row.upper)[outcome] == row.estimate == outcome


def test_a_declared_arm_never_pulled_gets_a_status_and_no_numbers():
    design = {"policy": "thompson", "arms": ["a", "b", "ghost"]}
    rows = sbi_ray.analyze(one_batch(a=(2, 4), b=(1, 3)), design, reference="a")
    assert [row.status for row in rows] == ["ok", "ok", "never_pulled", "ok", "never_pulled"]
    assert (rows[2].n, rows[2].sample_estimate, rows[2].lower, rows[2].upper) == (
        0,
        None,
        None,
        None,
    )


@pytest.mark.slow
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("constant", [0.1, 7.0, 1e9 + 0.1])
def test_equal_outcomes_get_an_interval_and_a_single_one_none(policy, constant):
    varied = constant + np.random.default_rng(0).normal(size=30)
    log = pd.DataFrame(
        {"arm": ["flat"] * 30 + ["once"] + ["varied"] * 30, "outcome": [constant] * 31 + [*varied]}
    )
    flat, once, varied = sbi_ray.analyze(log, {"policy": policy})
    assert flat.lower < constant < flat.upper
    assert "spread_assumed" in flat.warning_codes
    assert (once.status, once.lower) == ("one_pull", None)
    assert flat.sample_estimate == pytest.approx(constant, rel=1e-15)
    assert varied.lower < varied.sample_estimate < varied.upper


def test_a_rate_of_one_in_a_thousand_over_ten_million_units():
    rows = [(batch, arm, 500_000, 500) for batch in range(10) for arm in "ab"]
    log = pd.DataFrame(rows, columns=["batch", "arm", "trials", "successes"])
    wald = 2 * 1.96 * math.sqrt(0.001 / 5e6)
    mean, difference = sbi_ray.analyze(log, {"policy": "thompson"}, arm="b", reference="a")
    assert mean.lower < 0.001 < mean.upper
    assert 0.9 * wald < mean.upper - mean.lower < 1.3 * wald
    assert 0.9 * wald < (difference.upper - difference.lower) / math.sqrt(2) < 1.3 * wald


def test_overwhelming_evidence_gives_the_smallest_p_value_and_not_zero():
    log = one_batch(a=(10, 5000), b=(4000, 5000))
    rows = sbi_ray.analyze(log, {"policy": "uniform"}, reference="a", simulations=999)
    assert 1 / 1000 < rows[-1].p_value <= 2 / 1000


@pytest.mark.slow
@settings(max_examples=60)
@given(
    policy=st.sampled_from(POLICIES),
    units=st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 1)), min_size=1, max_size=12),
    noise=st.sampled_from([0, 1e-3, 1e6]),
    batched=st.booleans(),
)
def test_any_tiny_log_gives_ordered_numbers_or_a_reason(policy, units, noise, batched):
    log = pd.DataFrame(units, columns=["arm", "outcome"])
    log["outcome"] += noise * np.sin(np.arange(len(log)) + 1)
    if batched:
        log["batch"] = np.arange(len(log)) // 3
    options = {"method": BOTH, "reference": units[0][0], "simulations": 200, "workers": 1}
    for row in sbi_ray.analyze(log, {"policy": policy}, **options):
        if row.lower is None:
            assert row.status != "ok"
            assert row.warnings
        else:
            assert row.lower <= min(row.estimate, row.sample_estimate)
            assert row.upper >= max(row.estimate, row.sample_estimate)
            assert row.lower < row.upper
            assert row.p_value is None or 0 < row.p_value <= 1

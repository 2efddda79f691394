"""Single logs with rare outcomes, whose faults an average over many logs hides."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import sbi_ray
from sbi_ray.numerics.rate_fit import likeliest_second_rates
from tests.oracles.enumeration import clopper_pearson
from tests.support.experiments import one_batch, plain_log

pytestmark = pytest.mark.slow

UNIFORM = {"policy": "uniform"}
# Four times the Monte Carlo error that the default precision promises.
NEAR = 4 * 0.02


def mid_p(successes, n, alpha):
    def end(tail):
        return optimize.brentq(
            lambda p: stats.binom.cdf([successes - 1, successes], n, p).mean() - tail, 0, 1
        )

    return end(1 - alpha / 2) if successes else 0.0, end(alpha / 2) if successes < n else 1.0


@pytest.mark.parametrize("failures", [False, True])
@pytest.mark.parametrize("rare", [0, 1, 3, 12])
@pytest.mark.parametrize(("n", "others"), [(547, 453), (500, 500), (453, 547), (62, 38), (38, 62)])
def test_whatever_the_split_an_end_lies_from_mid_p_to_clopper_pearson(rare, n, others, failures):
    successes = n - rare if failures else rare
    (row,) = sbi_ray.analyze(one_batch(a=(successes, n), b=(3, others)), UNIFORM, arm="a")
    inner, outer = mid_p(successes, n, 0.05), clopper_pearson(successes, n, 0.05)
    slack = NEAR * (outer[1] - outer[0])
    assert outer[0] - slack <= row.lower <= inner[0] + slack
    assert inner[1] - slack <= row.upper <= outer[1] + slack


@pytest.mark.parametrize("n", [235, 250, 280])
def test_a_bandit_that_saw_no_success_does_not_collapse_on_its_chance_split(n):
    log = pd.concat([one_batch(a=(0, n), b=(0, 500 - n)).assign(batch=b) for b in (1, 2)])
    (row,) = sbi_ray.analyze(log, {"policy": "thompson"}, arm="a")
    assert (
        mid_p(0, 2 * n, 0.05)[1] * (1 - NEAR) < row.upper < 1.5 * clopper_pearson(0, 2 * n, 0.05)[1]
    )


@pytest.mark.parametrize("split", [(500, 500), (535, 465), (465, 535)])
def test_none_against_three_is_not_significant(split):
    *_, row = sbi_ray.analyze(one_batch(a=(0, split[0]), b=(3, split[1])), UNIFORM, reference="a")
    assert row.lower < 0 < row.upper
    assert row.p_value > 0.05


@pytest.mark.parametrize("expected", [1, 2, 4])
def test_an_a_a_test_keeps_its_level_over_all_outcomes(expected):
    """Every pair of counts, weighted by its exact chance."""
    chances, rejected = stats.binom.pmf(np.arange(14), 500, expected / 500), np.zeros(2)
    for a, b in zip(*np.triu_indices(len(chances), 2), strict=True):
        log = one_batch(a=(a, 500), b=(b, 500))
        found = sbi_ray.test(log, UNIFORM, arm="a", reference="b", null=0, simulations=4000)
        rejected += 2 * chances[a] * chances[b] * (found.p_value <= np.array([0.05, 0.1]))
    assert (rejected <= [0.06, 0.11]).all()


@settings(max_examples=40)
@given(
    design=st.sampled_from(
        [UNIFORM, {"policy": "thompson"}, {"policy": "greedy", "uniform_mix": 0.3}]
    ),
    rate=st.sampled_from([0, 0.002, 0.01, 0.995]),
    seed=st.integers(0, 1000),
    added=st.tuples(st.sampled_from("ab"), st.integers(0, 1)),
)
def test_one_more_unit_moves_an_interval_by_about_one_success(design, rate, seed, added):
    log = plain_log(design, [rate] * 2, None, [150] * 3, seed)
    longer = pd.concat([log, pd.DataFrame([(*added, 2)], columns=log.columns)])
    before, after = (sbi_ray.analyze(one, design, reference="a") for one in (log, longer))
    n = log.arm.value_counts()
    for old, new in zip(before, after, strict=True):
        units, width = n[[old.arm, old.reference or old.arm]].min(), old.upper - old.lower
        # Even with no success, 95% leaves room for three; a success adds at most two and a half.
        assert width > 2 / units
        reach = 2.5 / units + 2 * NEAR * width
        assert (new.lower, new.upper) == pytest.approx((old.lower, old.upper), abs=reach)


@given(
    successes=st.tuples(st.integers(0, 9), st.integers(0, 9)),
    counts=st.tuples(st.integers(9, 10**7), st.integers(9, 10**7)),
    share=st.floats(-0.9, 0.9),
)
def test_no_other_pair_of_rates_is_likelier_than_the_fit(successes, counts, share):
    difference = share * 9 / min(counts)
    (second,) = likeliest_second_rates(np.divide(successes, counts), counts, [difference])
    seconds = np.clip(
        second * np.array([1, 0.99, 1.01]) + [0, -1e-9, 1e-9],
        max(-difference, 0),
        min(1 - difference, 1),
    )
    fits = stats.binom.logpmf(successes, counts, seconds[:, None] + [difference, 0]).sum(axis=1)
    assert fits[0] >= fits.max() - 1e-6


def test_aipw_gives_no_difference_from_an_arm_without_spread():
    log = pd.DataFrame({"arm": list("abaaaaaaaa"), "outcome": [1, 0, *[1] * 8]})
    rows = sbi_ray.analyze(
        log, {"policy": "play_the_winner"}, method="aipw_constant", reference="b"
    )
    assert [(row.status, row.lower) for row in rows] == [("not_applicable", None)] * 3

import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.oracles import enumeration
from tests.support.experiments import BALANCED, kernel_totals, plan_for

pytestmark = pytest.mark.slow

LEVEL = 1e-4


@pytest.mark.parametrize("policy", ["thompson", "ucb", "greedy"])
@pytest.mark.parametrize("sizes", [6, [2, 3, 2]], ids=["per unit", "batches"])
def test_against_exact_enumeration(policy, sizes):
    design, means, trajectories = {"policy": policy}, (0.3, 0.6), 320_000
    if sizes != 6:
        design["uniform_mix"] = 0.2
    exact = enumeration.final_states(design, means, [1] * 6 if sizes == 6 else sizes)
    counts, sums, _ = kernel_totals(design, means, None, sizes, trajectories)
    seen = Counter(map(tuple, np.hstack([counts, sums]).astype(int).tolist()))
    assert set(seen) <= set(exact)
    observed = np.array([seen[state] for state in exact])
    assert stats.chisquare(observed, trajectories * np.array(list(exact.values()))).pvalue > LEVEL


def test_counts_stay_exact_in_huge_batches():
    sizes = [2**24 + 1, 10**10 + 7, 3]
    counts, sums, _ = kernel_totals({"policy": "thompson"}, (1.0, 0.5, 0.0), None, sizes, 64)
    assert (counts.sum(axis=1) == sum(sizes)).all()
    assert (sums[:, 0] == counts[:, 0]).all()
    assert not sums[:, 2].any()


@pytest.mark.parametrize("n", [2, 3, 50, 10**8])
def test_gaussian_batches_give_students_t(n):
    counts, sums, deviations = kernel_totals(BALANCED, (5, 5), (2, 2), [2 * n], 64_000)
    t = (sums / counts - 5) / np.sqrt(deviations / (n - 1) / n)
    assert stats.kstest(t.ravel(), stats.t(n - 1).cdf).pvalue > LEVEL
    assert stats.kstest(deviations.ravel() / 4, stats.chi2(n - 1).cdf).pvalue > LEVEL


def test_long_per_unit_runs_lose_nothing_to_float32():
    counts, sums, deviations = kernel_totals({"policy": "greedy"}, (1e9,), (3,), 1_000_000, 128)
    assert (counts == 1_000_000).all()
    assert stats.kstest((sums / counts - 1e9).ravel() * 1000 / 3, "norm").pvalue > LEVEL
    assert stats.kstest(deviations.ravel() / 9, stats.chi2(999_999).cdf).pvalue > LEVEL


def test_rounded_shares_are_within_one_unit_and_right_on_average():
    counts, _, _ = kernel_totals(BALANCED, (0.5,) * 3, None, [100], 32_000)
    assert set(counts.ravel()) == {33, 34}
    assert counts.mean(axis=0) == pytest.approx(100 / 3, abs=4 * np.sqrt(2 / 9 / 32_000))


def test_explore_then_commit_takes_two_steps_whatever_its_length():
    assert plan_for({"policy": "explore_then_commit"}, 3, 10**9).schedule.sizes.tolist() == [
        5e8,
        5e8,
    ]


@settings(max_examples=60)
@given(
    policy=st.sampled_from(["uniform", "explore_then_commit", "ucb", "greedy", "thompson"]),
    means=st.lists(st.sampled_from([0.0, 1e-9, 0.3, 0.5, 1.0]), min_size=1, max_size=6),
    sd=st.sampled_from([None, 0.0, 1e-12, 1.0, 1e12]),
    sizes=st.integers(1, 30) | st.lists(st.integers(1, 10**9), min_size=1, max_size=5),
)
def test_every_unit_is_assigned_and_nothing_is_nan(policy, means, sd, sizes):
    sds = None if sd is None else [sd] * len(means)
    counts, sums, deviations = kernel_totals({"policy": policy}, means, sds, sizes, 32)
    assert (counts.sum(axis=1) == np.sum(sizes)).all()
    assert (counts >= 0).all()
    assert np.isfinite(sums).all()
    assert (deviations >= 0).all()


WITH_NAN = """
from itertools import product
from math import nan
from tests.support.experiments import kernel_totals

for policy, sizes, sds in product(["greedy", "thompson"], [20, [10, 1000]], [None, (nan, 1.0)]):
    print(policy, sizes, sds, flush=True)
    counts, _, _ = kernel_totals({"policy": policy}, (nan, 0.5), sds, sizes, 32)
    assert counts.shape == (32, 2)
"""


def test_nan_cannot_hang_a_kernel():
    """In a process, as compiled code heeds no signal. The last line printed names the case."""
    command, root = [sys.executable, "-c", WITH_NAN], Path(__file__).parents[2]
    subprocess.run(command, cwd=root, check=True, timeout=600)  # it may have to compile them all

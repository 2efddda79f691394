"""The kernel for batched Thompson sampling, against going step by step."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbi_ray.designs.policies import thompson
from sbi_ray.simulation.accumulator import Cells, ScoreAccumulator
from sbi_ray.simulation.engine import run_steps, simulate
from sbi_ray.simulation.families import Binary
from sbi_ray.simulation.scenario import Drift, Scenario
from tests.support.experiments import plan_for, streams
from tests.support.near_normal import quick_prob_best

THOMPSON = {"policy": "thompson"}
FUSED = [
    {},
    {"uniform_mix": 0.1},
    {"clip_decay": 0.7},
    {"prior_alpha": 0.5, "prior_beta": 30, "uniform_mix": 0.2},
]
OTHERS = [
    {"floor": 0.1},
    {"tempering": 2},
    {"delay_batches": 1},
    {"window_batches": 1},
    {"discount": 0.5},
    {"lower_is_better": True},
    {"assignment": "rounded"},
    {"burn_in_batches": 2},
    {"burn_in_units": 15},
    {"prior_alpha": 0.2},
    {"model": "gaussian"},
    {"policy": "top_two"},
]


@pytest.mark.parametrize("changes", FUSED + OTHERS, ids=str)
@settings(max_examples=8, deadline=None)
@given(
    arms=st.integers(2, 8),
    sizes=st.lists(st.sampled_from([10, 40, 5000, 10**7]), min_size=3, max_size=6),
    seed=st.integers(0, 99),
)
def test_it_gives_the_same_bits(changes, arms, sizes, seed):
    plan, rng = plan_for(THOMPSON | changes, arms, sizes), np.random.default_rng(seed)
    assert plan.batch_rule or changes in OTHERS
    starts = np.union1d(0, rng.choice(plan.schedule.starts, 2))
    means = rng.choice([0, 0.01, 0.011, 0.3, 0.31, 0.9, 1], (len(starts), 2, arms))
    scenario = Scenario(Binary(), means[0], Drift(starts, means))
    weights = rng.uniform(0.1, 1, (2, len(starts), arms))
    cells = Cells(means, *weights, rng.random((len(starts), arms, 3)), np.ones(arms), 1)
    focus = np.tile(np.arange(arms), (2, 1))
    found, expected = (
        ScoreAccumulator(cells, tuple(range(arms)), focus, np.arange(2)) for _ in range(2)
    )
    final = simulate(plan, scenario, streams(64, seed), found)
    stretches = ((end, own.observe) for end, own in scenario.stretches(sum(sizes)))
    prob_best = quick_prob_best if plan.batch_rule else thompson.beta_prob_best
    with mock.patch.object(thompson, "beta_prob_best", prob_best):
        for stretch, totals in enumerate(run_steps(plan, stretches, streams(64, seed))):
            expected(stretch, totals)
    assert np.array_equal(final, totals)
    expected.finish(totals)
    # Each stretch's totals enter these with weights of their own.
    assert np.array_equal(found.values, expected.values)
    assert np.array_equal(found.covariances, expected.covariances)

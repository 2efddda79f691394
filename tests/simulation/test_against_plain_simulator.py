import numpy as np
import pytest
from scipy import stats

from tests.oracles import plain_simulator
from tests.support.experiments import kernel_totals

# Each comparison fails by chance this rarely; the file makes about a thousand.
LEVEL = 1e-5
BINARY = ((0.35, 0.6, 0.5), None)
GAUSSIAN = ((-3.2, -2.6, -3.0), (0.5, 1.0, 2.0))
SCHEDULES = {"per unit": 24, "batches": [7, 1, 12, 3, 9]}
DESIGNS = [
    {"policy": "uniform"},
    {"policy": "explore_then_commit", "explore_units": 10},
    {"policy": "explore_then_commit", "explore_units": 8, "clip_decay": 0.5},
    {"policy": "ucb"},
    {"policy": "ucb", "ucb_scale": 0.3, "clip_decay": 0.7},
    {"policy": "greedy"},
    {"policy": "greedy", "uniform_mix": 0.3},
    {"policy": "thompson"},
    {"policy": "thompson", "uniform_mix": 0.1, "clip_decay": 0.7},
    {"policy": "thompson", "model": "gaussian", "outcome_sd": 0.7},
    {"policy": "thompson", "model": "gaussian", "prior_mean": -1, "prior_sd": 0.8},
]


def assert_same_distribution(design, means, sds, sizes):
    plain = plain_simulator.final_totals(design, means, sds, sizes, 8000, np.random.default_rng(1))
    compiled = kernel_totals(design, means, sds, sizes, 32_000)

    def features(counts, sums, deviations):
        averages = sums / np.maximum(counts, 1)
        studentised = (sums - counts * np.array(means)) / np.sqrt(deviations + 1)
        columns = [counts, averages, deviations, studentised, averages[:, :1] - averages[:, 1:2]]
        return np.hstack(columns).round(5)  # or the last bit would split values that are tied

    found = stats.ks_2samp(features(*plain), features(*compiled), method="asymp")
    assert found.pvalue.min() > LEVEL, found.statistic


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: "-".join(map(str, design.values())))
@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("arms", [BINARY, GAUSSIAN], ids=["binary", "gaussian"])
def test_every_design(design, schedule, arms):
    assert_same_distribution(design, *arms, SCHEDULES[schedule])


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_beta_prior(schedule):
    design = {"policy": "thompson", "prior_alpha": 0.5, "prior_beta": 3}
    assert_same_distribution(design, *BINARY, SCHEDULES[schedule])


def test_batches_large_enough_for_the_binomial_expansion():
    assert_same_distribution({"policy": "thompson"}, (0.45, 0.5), None, [150, 120])

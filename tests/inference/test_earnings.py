"""What a bandit earned beside an even split."""

import numpy as np
import pandas as pd
import pytest
from studies.after_verdict import EARNINGS, _of_earnings

import sbi_ray

pytestmark = pytest.mark.slow

THOMPSON = {"policy": "thompson", "uniform_mix": 0.2}
LOG = pd.DataFrame(
    {
        "batch": [1, 1, 2, 2],
        "arm": ["a", "b"] * 2,
        "trials": [500, 500, 100, 900],
        "successes": [50, 100, 12, 198],
    }
)


def earned(log, design, **options):
    return (
        sbi_ray.analyze(log, design, **options)
        .verdicts()
        .loc[0, ["earned", "earned_lower", "earned_upper"]]
    )


def test_it_is_each_batchs_surplus_of_units_times_its_own_means():
    estimate, lower, upper = earned(LOG, THOMPSON)
    assert estimate == pytest.approx(400 * (0.22 - 0.12))
    error = 400 * np.sqrt(0.22 * 0.78 / 900 + 0.12 * 0.88 / 100)
    assert (estimate - lower, upper - estimate) == pytest.approx([1.96 * error] * 2, rel=0.06)
    assert earned(LOG, None).tolist() == pytest.approx([estimate, lower, upper])
    assert "the bandit earned +40 (" in sbi_ray.analyze(LOG, THOMPSON).to_html()


def test_a_lower_reward_is_a_gain_if_lower_is_better():
    mirrored = LOG.assign(successes=LOG.trials - LOG.successes)
    assert earned(mirrored, THOMPSON | {"lower_is_better": True}).tolist() == pytest.approx(
        earned(LOG, THOMPSON).tolist(), rel=0.02
    )


def test_the_even_split_is_among_the_open_arms():
    late = pd.DataFrame({"batch": [2], "arm": ["c"], "trials": [500], "successes": [50]})
    found = earned(pd.concat([LOG, late]), THOMPSON | {"first_batch": {"c": 2}})
    assert found.earned == pytest.approx(400 * (0.22 - 0.12))


def test_a_fixed_split_has_none():
    even = LOG.assign(trials=1000)
    assert earned(even, "uniform").isna().all()
    assert earned(even, None).isna().all()


@pytest.mark.parametrize("cell", EARNINGS, ids=lambda cell: cell.case)
def test_it_covers_under_drift_and_averages_zero_among_tied_arms(cell):
    found = pd.DataFrame(_of_earnings(cell, seed) for seed in range(150))
    assert found.coverage.mean() > 0.9 - 3 * np.sqrt(0.09 / len(found))
    if cell.case.startswith("tied"):
        assert abs(found.earned.mean()) < 3.5 * found.earned.sem() < found["the usual sum"].mean()

"""What the check of a design lets pass, and what logged probabilities add to it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbi_ray
from sbi_ray.calibration.setups import stated_setup
from sbi_ray.calibration.trials import made_up
from sbi_ray.designs import load_design
from sbi_ray.designs.replay import replay
from sbi_ray.inference.diagnostics import assignments
from sbi_ray.inference.diagnostics.design_check.misfit import misfit_of
from tests.support.experiments import one_batch
from tests.support.samplers import thompson_log

LOGS = 20
# At true rates of 1% and of 90%, each bound fails once in 1,000.
RARELY, MOSTLY = stats.binom.isf(0.001, LOGS, 0.01), stats.binom.ppf(0.001, LOGS, 0.9)
TIED = (0.05, 0.05, 0.05)


@pytest.fixture(autouse=True)
def _no_search(monkeypatch):
    monkeypatch.setattr(assignments, "suggestions", lambda observed: [])


def is_flagged(log, design):
    row = sbi_ray.analyze(log, design, method="wald", cumulative=False)[0]
    return "design_misfit" in row.warning_codes


def flagged(declared_mix, **system):
    design = {"policy": "thompson", "uniform_mix": declared_mix}
    return sum(is_flagged(thompson_log(seed, **system), design) for seed in range(LOGS))


@pytest.mark.slow
@pytest.mark.parametrize("logged", [False, True])
@pytest.mark.parametrize(
    "system",
    [{}, {"rates": TIED, "size": 5000}, {"rates": (0.05, 0.0503, 0.051), "size": 10**6}],
)
def test_a_few_late_rows_and_few_draws_pass(system, logged):
    assert flagged(0.1, late=0.04, logged=logged, **system) <= RARELY


def test_an_arm_that_won_no_draw_may_get_no_units():
    assert flagged(0, mix=0, rates=(0.05, 0.0503, 0.051), size=10**6) <= RARELY


def test_a_whole_batch_of_late_rows_does_not():
    assert flagged(0.1, rates=TIED, size=5000, late=1.0) >= MOSTLY


def test_leniency_does_not_hide_a_wrong_mix_in_a_large_log():
    assert flagged(0.15, size=10**6, late=0.04) >= MOSTLY


def test_probabilities_show_a_mix_that_counts_do_not():
    assert flagged(0.2, draws=5000) < MOSTLY <= flagged(0.2, draws=5000, logged=True)


def test_an_uneven_split_gets_no_leniency():
    assert is_flagged(one_batch(a=(500, 46_000), b=(500, 54_000)), {"policy": "uniform"})


@pytest.mark.parametrize("policy", ["greedy", "thompson"])
def test_abandoned_arms_are_no_misfit_in_a_large_log(policy):
    setup = stated_setup(load_design({"policy": policy}), (0.3, 0.4, 0.5), batches=[10**6] * 20)
    logs = made_up(setup, 0, LOGS, 0)
    misfits = [misfit_of(log, setup.design, replay(setup.design, log)) for log in logs]
    assert sum(map(bool, misfits)) <= RARELY


def test_single_units_are_checked_however_ties_were_logged():
    rng, rows, pulls, wins = np.random.default_rng(0), [], np.zeros(3), np.zeros(3)
    for unit in range(150):
        means = np.where(pulls > 0, wins / np.maximum(pulls, 1), np.inf)
        chances = np.eye(3)[rng.choice(np.flatnonzero(means == means.max()))]
        chances = chances if unit < 3 else 0.85 * chances + 0.05
        arm = rng.choice(3, p=chances)
        rows.append(("abc"[arm], rng.binomial(1, 0.4 + arm / 10), chances[arm].round(3)))
        pulls[arm], wins[arm] = pulls[arm] + 1, wins[arm] + rows[-1][1]
    log = pd.DataFrame(rows, columns=["arm", "outcome", "propensity"])
    assert not is_flagged(log, {"policy": "greedy", "uniform_mix": 0.15})
    assert is_flagged(log, {"policy": "greedy", "uniform_mix": 0.2})
    assert not is_flagged(log[["arm", "outcome"]], {"policy": "greedy", "uniform_mix": 0.2})

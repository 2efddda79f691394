"""The numbers that stand for a success, or the sign of a cost, do not change the answer."""

import numpy as np
import pandas as pd
import pytest

import sbi_ray
from tests.support.commands import rows
from tests.support.experiments import plain_log

GREEDY = {"policy": "greedy", "uniform_mix": 0.3}


def assert_moved(before, after, origin, unit):
    for old, new in zip(before, after, strict=True):
        back = sorted((end - origin * (not old.reference)) / unit for end in (new.lower, new.upper))
        tolerance = 4 * np.hypot(old.monte_carlo_error, new.monte_carlo_error / unit)
        assert back == pytest.approx([old.lower, old.upper], abs=tolerance)
        assert new.warnings == old.warnings


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [300, [100] * 3], ids=["per unit", "batches"])
@pytest.mark.parametrize(("origin", "unit"), [(0, -1), (-1, 2), (1, -2), (0, 9.99), (2, -0.1)])
@pytest.mark.parametrize("policy", ["greedy", "ucb", "thompson"])
def test_two_values_are_analysed_as_successes_and_failures(policy, sizes, origin, unit):
    def design(origin, unit):
        settings = {
            "ucb": {"ucb_scale": 0.3 * abs(unit)},
            "thompson": {
                "model": "gaussian",
                "prior_mean": origin + 0.4 * unit,
                "prior_sd": 0.2 * abs(unit),
            },
        }
        return GREEDY | {"policy": policy, "lower_is_better": unit < 0} | settings.get(policy, {})

    log = plain_log(design(0, 1), (0.15, 0.0, 0.1), None, sizes, seed=1)
    before = sbi_ray.analyze(log, design(0, 1), reference="a")
    coded = log.assign(outcome=origin + unit * log.outcome)
    assert_moved(before, sbi_ray.analyze(coded, design(origin, unit), reference="a"), origin, unit)


def test_costs_that_are_mostly_zero_are_analysed_as_revenue_is():
    rng = np.random.default_rng(0)
    amounts = rng.lognormal(size=3000) * (rng.random(3000) < 0.05)
    log = pd.DataFrame({"batch": 1, "arm": rng.choice(["a", "b"], 3000), "outcome": amounts})
    before, after = (
        sbi_ray.analyze(one, {"policy": "uniform"}, reference="a")
        for one in (log, log.assign(outcome=-amounts))
    )
    assert_moved(before, after, 0, -1)


def test_calibrating_from_a_log_of_costs_keeps_their_values(tmp_path):
    log = plain_log(GREEDY, (0.3, 0.2), None, [100] * 3, seed=1)
    log.assign(outcome=-log.outcome).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "design.toml").write_text('policy = "uniform"')
    options = ["--design", tmp_path / "design.toml", "--log", tmp_path / "log.csv", "--arm", "a"]
    (score,) = rows("calibrate", *options, "--method", "wald", "--experiments", 200)
    assert score["truth"] == pytest.approx(-log.outcome[log.arm == "a"].mean())
    assert abs(score["bias"]) < 4 * score["rmse"] / np.sqrt(200)

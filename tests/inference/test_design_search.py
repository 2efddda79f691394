"""Suggestions are tested as a user meets them: read from the warning, and pasted into a design."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import sbi_ray
from sbi_ray.calibration.setups import stated_setup
from sbi_ray.designs import load_design
from sbi_ray.inference.diagnostics import assignments
from sbi_ray.inference.diagnostics.design_check import search
from sbi_ray.report.escaping import for_terminal
from tests.support.experiments import one_batch, plain_log, shared_data
from tests.support.samplers import thompson_log

pytestmark = pytest.mark.slow

PLAIN = {"policy": "thompson"}
MIXED = PLAIN | {"uniform_mix": 0.1}
RATES = (0.3, 0.33, 0.4)


def made_up_log(design, **schedule):
    setup = stated_setup(load_design(design | {"arms": ["a", "b", "c"]}), RATES, **schedule)
    experiment = next(setup.experiments("log", 0, 0))
    batch, arm = np.nonzero(experiment.counts)
    log = pd.DataFrame({"arm": np.array(setup.arms)[arm]})
    sums = experiment.reward.sums[batch, arm].astype(int)
    if setup.per_unit:
        return log.assign(outcome=sums)
    return log.assign(batch=batch, trials=experiment.counts[batch, arm], successes=sums)


def misfit(log, design):
    row = sbi_ray.analyze(log, design, method="wald", cumulative=False)[0]
    texts = dict(zip(row.warning_codes, row.warnings, strict=True))
    return for_terminal(texts.get("design_misfit", ""))


def pasted(log, design):
    """The design with each of the warning's suggestions, all of which must end the warning."""
    advice = re.search(r"The log fits (.*)\. Nothing was changed", misfit(log, design))[1]
    designs = []
    for one in re.split(r"(?<=`); or (?=with)", advice):
        pieces = re.findall("`(.*?)`", one)
        added = tomllib.loads("\n".join(piece for piece in pieces if " = " in piece))
        designs.append({key: value for key, value in (design | added).items() if key not in pieces})
        assert not misfit(log, designs[-1])
    return designs


def test_right_to_work_is_told_its_mix():
    assert pasted(shared_data("right_to_work.csv"), PLAIN) == [MIXED]


@pytest.mark.parametrize(
    ("declared", "truth"),
    [
        (PLAIN, MIXED),
        (MIXED, PLAIN),
        (MIXED, PLAIN | {"floor": 0.15}),
        (MIXED, MIXED | {"burn_in_batches": 3}),
        (PLAIN, MIXED | {"delay_batches": 2}),
        (MIXED, MIXED | {"window_batches": 2}),
        (PLAIN, MIXED | {"assignment": "rounded"}),
        (PLAIN, PLAIN | {"tempering": 0.5}),
        (MIXED, MIXED | {"lower_is_better": True}),
        (MIXED, MIXED | {"fixed_shares": {"b": 0.2}}),
        (MIXED, MIXED | {"first_batch": {"a": 4}, "last_batch": {"b": 8}}),
        ({"policy": "uniform"}, MIXED),
        ({"policy": "uniform"}, {"policy": "explore_then_commit", "explore_batches": 4}),
        (MIXED | {"prior_alpha": 2}, {"policy": "greedy", "uniform_mix": 0.1}),
        ({"policy": "growthbook"}, {"policy": "growthbook", "minimum_share": 0.1}),
    ],
)
def test_the_design_that_ran_is_suggested(declared, truth):
    assert truth in pasted(made_up_log(truth, batches=[300] * 12), declared)


def test_textbook_ucb_is_found():
    truth = {"policy": "ucb", "ucb_clock": "elapsed", "ties": "first"}
    assert pasted(made_up_log(truth, units=200), {"policy": "ucb"})[0] == truth


def test_an_exit_among_single_units_is_round_and_comes_with_a_caution():
    truth = {"policy": "uniform", "last_unit": {"b": 200}}
    log = made_up_log(truth, units=400)
    assert pasted(log, {"policy": "uniform"})[0] == truth
    assert "withdrawn for its results" in misfit(log, {"policy": "uniform"})


def test_weights_are_round_and_come_with_a_caution():
    log = one_batch(a=(20, 190), b=(70, 925), c=(80, 885))
    assert pasted(log, {"policy": "uniform"})[0]["weights"] == {"a": 10, "b": 45, "c": 45}
    assert "units are missing" in misfit(log, {"policy": "uniform"})


@pytest.mark.parametrize(
    "name", ['a" }\nfloor = "', "a`; or with `b", "x\\y.z", "é\u202e\x1b[2J😀", "7"]
)
def test_arms_names_stay_text(name):
    log = one_batch(**{name: (20, 200), "other": (70, 800)})
    weights = pasted(log, {"policy": "uniform"})[0]["weights"]
    assert weights == {name: 20, "other": 80}


def test_logged_probabilities_give_a_mix_that_is_not_round():
    log = thompson_log(0, mix=0.37, logged=True)
    assert pasted(log, MIXED) == [PLAIN | {"uniform_mix": 0.37}]


def test_the_wrong_outcome_gets_no_suggestion_but_a_way_on():
    log = thompson_log(0, size=2000)
    log["successes"] = np.random.default_rng(0).binomial(log.trials, 0.3)
    said = misfit(log, MIXED)
    assert all(words in said for words in ("No nearby", "outcome column", "repeated", '"unknown"'))
    assert not misfit(log, {"policy": "unknown"})


def test_a_custom_policy_beside_its_design_is_searched(tmp_path):
    (tmp_path / "leader.py").write_text(
        "def follow(totals):\n"
        "    best = totals.means == totals.means.max(axis=1, keepdims=True)\n"
        "    return best / best.sum(axis=1, keepdims=True)\n"
    )
    (tmp_path / "design.toml").write_text('policy = "leader:follow"')
    log = plain_log({"policy": "greedy", "uniform_mix": 0.2}, RATES, None, [300] * 8, seed=0)
    assert "fits with `uniform_mix = 0.2`" in misfit(log, tmp_path / "design.toml")


def test_a_log_that_fits_is_replayed_only_once(monkeypatch):
    monkeypatch.delattr(assignments, "suggestions")
    monkeypatch.delattr("sbi_ray.inference.diagnostics.design_check.misfit.imperfect_replays")
    assert not misfit(thompson_log(0, logged=True), MIXED)


def test_a_long_log_is_searched_with_bounded_work(monkeypatch):
    rng, cells, replay = np.random.default_rng(0), [], search.replay
    arms = rng.choice(["a", "b", "c"], 100_000, p=[0.2, 0.3, 0.5])
    log = pd.DataFrame({"arm": arms, "outcome": rng.binomial(1, 0.3, len(arms))})

    def counted(design, experiment):
        cells.append(experiment.counts.size)
        return replay(design, experiment)

    monkeypatch.setattr(search, "replay", counted)
    assert "weights = { " in misfit(log, MIXED)
    assert sum(cells) < 70 * max(cells) < len(cells) * max(cells)

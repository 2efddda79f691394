"""Weights, holdouts, late arms, priors, forgetting, UCB1, commitment and phases."""

import json
import pickle
import tomllib
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbi_ray
from sbi_ray.calibration.setups import stated_setup
from sbi_ray.designs import load_design
from sbi_ray.designs.replay import replay
from sbi_ray.logs import read_experiments
from sbi_ray.numerics.lanes import LANES
from sbi_ray.report.recipe import design_file
from sbi_ray.simulation import engine
from sbi_ray.simulation.past import groups_per_call
from tests.oracles.plain_rules import PlainBandit, plain_run
from tests.support.experiments import kernel_totals, plan_for, streams

pytestmark = pytest.mark.slow

ARMS, MEANS, SDS = tuple("abcd"), (0.3, 0.7, 0.5, 0.6), (0.5, 1.0, 0.7, 0.4)
BATCHES, UNITS = [9, 4, 12, 6, 10, 8], 18
THOMPSON, UCB1 = {"policy": "thompson"}, {"policy": "ucb", "ucb_clock": "elapsed"}
GREEDY, GAUSSIAN = {"policy": "greedy"}, THOMPSON | {"model": "gaussian"}
FIXED = {"policy": "fixed", "weights": {"d": 5, "a": 10, "b": 40, "c": 45}}
HOLDOUT, LOWER = {"fixed_shares": {"b": 0.2}}, {"lower_is_better": True}
STAGGERED = {"first_batch": {"d": 3}, "last_batch": {"a": 4}}
STAGGERED_UNITS = {"first_unit": {"d": 8}, "last_unit": {"a": 12}}
PRIORS = {"prior_alpha": {"a": 4, "b": 1, "c": 2, "d": 1}, "prior_beta": 2}
NORMAL_PRIORS = {
    "prior_mean": {"a": 1, "b": 0, "c": -1, "d": 0.5},
    "prior_sd": {"a": 0.5, "b": 2, "c": 1, "d": 1},
}
THEN = [{"batches": 2, "policy": "uniform"}, THOMPSON | {"uniform_mix": 0.1}]
CUSTOM = {"policy": "tests.support.own_policies:epsilon_greedy", "options": {"epsilon": 0.3}}
CASES = [
    (FIXED, BATCHES),
    (FIXED | STAGGERED | {"burn_in_batches": 1}, BATCHES),
    (FIXED, UNITS),
    (THOMPSON | HOLDOUT | {"uniform_mix": 0.1, "floor": 0.2, "burn_in_per_arm": 3}, BATCHES),
    (UCB1 | HOLDOUT, UNITS),
    (THOMPSON | STAGGERED | {"floor": 0.15, "uniform_mix": 0.2}, BATCHES),
    (THOMPSON | STAGGERED | {"burn_in_per_arm": 2, "fixed_shares": {"a": 0.1}}, BATCHES),
    (GAUSSIAN | STAGGERED, BATCHES),
    (GREEDY | STAGGERED, BATCHES),
    (GREEDY | STAGGERED_UNITS | {"uniform_mix": 0.4}, UNITS),
    (THOMPSON | PRIORS, BATCHES),
    (THOMPSON | PRIORS | LOWER | STAGGERED_UNITS, UNITS),
    (GAUSSIAN | NORMAL_PRIORS | LOWER, BATCHES),
    (THOMPSON | STAGGERED | {"prior_alpha": 0.01, "prior_beta": 0.1}, BATCHES),
    (THOMPSON | {"prior_alpha": 0.2, "prior_beta": 0.8, "tempering": 0.5}, BATCHES),
    (THOMPSON | {"window_batches": 2}, BATCHES),
    (THOMPSON | LOWER | {"window_batches": 2, "delay_batches": 1}, BATCHES),
    (GAUSSIAN | {"window_batches": 3, "prior_sd": 2}, BATCHES),
    (UCB1 | {"window_units": 7}, UNITS),
    (THOMPSON | HOLDOUT | {"discount": 0.6, "delay_batches": 1}, BATCHES),
    (GAUSSIAN | LOWER | {"discount": 0.3}, BATCHES),
    (UCB1 | {"discount": 0.7, "ucb_scale": 0.3}, UNITS),
    (UCB1, UNITS),
    (UCB1 | {"ties": "first"}, BATCHES),
    (UCB1 | {"ties": "first", "uniform_mix": 0.2}, UNITS),
    (UCB1 | {"opening_pulls": False, "uniform_mix": 0.3}, UNITS),
    (GREEDY | LOWER | {"opening_pulls": False, "ties": "first"}, UNITS),
    (THOMPSON | HOLDOUT | {"commit_above": 0.6137, "floor": 0.2, "burn_in_batches": 2}, BATCHES),
    (THOMPSON | {"commit_above": 0.5637, "uniform_mix": 1}, UNITS),
    ({"phases": THEN}, BATCHES),
    ({"phases": THEN, "window_batches": 3} | LOWER | STAGGERED, BATCHES),
    ({"phases": [UCB1 | {"units": 7}, FIXED | {"units": 4}, THOMPSON | {"floor": 0.2}]}, UNITS),
]


def named(value):
    return "-".join(map(str, value)) if isinstance(value, dict) else str(np.isscalar(value))


def sds_of(design):
    return SDS if design.get("model") == "gaussian" else None


def log_of(steps, sizes):
    rows = [(batch, *unit) for batch, step in enumerate(steps) for unit in step]
    log = pd.DataFrame(rows, columns=["batch", "arm", "outcome"])
    return log.drop(columns="batch") if np.isscalar(sizes) else log


def replayed(design, log):
    return replay(load_design(design), read_experiments([log], arms=ARMS)[0])


@pytest.mark.parametrize(("design", "sizes"), CASES, ids=named)
def test_replay_gives_the_plain_rules_shares(design, sizes):
    rng = np.random.default_rng(0)
    for _ in range(2):
        steps, shares = plain_run(design, MEANS, sds_of(design), sizes, rng)
        assert replayed(design, log_of(steps, sizes)) == pytest.approx(shares, abs=0.002)


@pytest.mark.parametrize(("design", "sizes"), CASES, ids=named)
def test_resimulation_gives_the_plain_rules_shares(design, sizes, monkeypatch):
    per_unit, sds, rng = np.isscalar(sizes), sds_of(design), np.random.default_rng(1)
    plan = load_design(design).plan(
        "test", ARMS, np.atleast_1d(sizes), binary=not sds, per_unit=per_unit, merge=False
    )
    followed = {
        lane: PlainBandit(design, ARMS, plan.context.horizon, per_unit) for lane in (0, LANES - 1)
    }
    assign, checked_sizes = engine.assign_independently, []

    def checked(streams, size, shares, pulls):
        for lane, bandit in followed.items():
            assert shares[:, lane] == pytest.approx(bandit.shares(), abs=0.002)
        checked_sizes.append(size)
        assign(streams, size, shares, pulls)

    def observe(streams, pulls, totals):
        for lane, bandit in followed.items():
            pulled = np.repeat(range(4), pulls[:, lane].astype(int))
            means = np.take(MEANS, pulled)
            drawn = rng.normal(means, np.take(sds, pulled)) if sds else rng.binomial(1, means)
            bandit.record([(ARMS[k], y) for k, y in zip(pulled, drawn, strict=True)])
            for k, arm in enumerate(ARMS):
                own = np.array([y for step in bandit.steps for a, y in step if a == arm])
                totals.counts[k, lane], totals.sums[k, lane] = len(own), own.sum()
                totals.squared_deviations[k, lane] = len(own) and len(own) * own.var()

    monkeypatch.setattr(engine, "assign_independently", checked)
    *_, totals = engine.run_steps(plan, [(plan.context.horizon, observe)], streams(LANES, "own"))
    assert totals.counts[:, 0].sum() == sum(checked_sizes) == np.sum(sizes)


@pytest.mark.parametrize(
    ("design", "sds"),
    [
        (UCB1, None),
        (UCB1 | {"ties": "first", "uniform_mix": 0.2, "ucb_scale": 0.5}, None),
        (GREEDY | LOWER | {"ties": "first"}, None),
        (UCB1 | {"ucb_scale": 0.4}, SDS[:3]),
    ],
    ids=str,
)
def test_the_fused_kernel_agrees_with_the_steps(design, sds):
    stepwise = design | {"floor": 0}
    assert plan_for(design, 3, 40).unit_rule
    assert not plan_for(stepwise, 3, 40).unit_rule
    first = np.hstack(kernel_totals(design, MEANS[:3], sds, 40, 16_000)[:2])
    second = np.hstack(kernel_totals(stepwise, MEANS[:3], sds, 40, 16_000)[:2])
    assert stats.ks_2samp(first, second, method="asymp").pvalue.min() > 1e-5


def test_the_fused_clock_runs_on_across_stretches():
    plan = plan_for(UCB1 | {"ties": "first"}, 3, 60)
    outcomes = engine.Bernoulli(np.array([MEANS[:3]]))
    whole, cut = (
        list(engine._run_units(plan, plan.unit_rule, [(end, outcomes) for end in ends], own))[-1]
        for ends, own in (([60], streams(LANES, "x")), ([7, 30, 60], streams(LANES, "x")))
    )
    assert (whole.counts == cut.counts).all()


@pytest.mark.parametrize(
    "settings",
    [{"window_batches": 2}, {"discount": 0.47}, HOLDOUT, STAGGERED, STAGGERED | HOLDOUT],
    ids=named,
)
def test_a_custom_policy_takes_every_modifier(settings):
    design = GREEDY | {"uniform_mix": 0.3} | settings
    steps, shares = plain_run(design, MEANS, SDS, BATCHES, np.random.default_rng(2))
    assert replayed(CUSTOM | settings, log_of(steps, BATCHES)) == pytest.approx(shares)
    built_in, custom = (
        kernel_totals(own, MEANS, SDS, BATCHES, 64)[0] for own in (design, CUSTOM | settings)
    )
    assert (built_in == custom).all()


@pytest.mark.parametrize("settings", [{"window_units": 12}, {"discount": 0.8}], ids=named)
def test_forgetting_does_not_depend_on_the_outcomes_origin(settings):
    steps, shares = plain_run(GAUSSIAN | settings, MEANS, SDS, 40, np.random.default_rng(0))
    log = log_of(steps, 40)
    far = log.assign(outcome=log.outcome + 1e7)
    assert replayed(GAUSSIAN | settings, far) == pytest.approx(shares, abs=0.002)


@pytest.mark.parametrize(("design", "sizes"), CASES, ids=named)
def test_a_made_up_experiment_gives_no_unit_that_its_replay_rules_out(design, sizes):
    loaded = load_design(design | {"arms": ARMS})
    schedule = {"units" if np.isscalar(sizes) else "batches": sizes}
    setup = stated_setup(loaded, MEANS, sds=sds_of(design) or (), **schedule)
    for experiment in islice(setup.experiments("made up", 0, 0), 3):
        assert experiment.horizon == np.sum(sizes)
        assert replay(loaded, experiment)[experiment.counts > 0].min() > 0


def test_a_phase_of_growthbook_weighs_the_periods_before_it():
    steps, _ = plain_run({"policy": "uniform"}, MEANS, None, [600] * 4, np.random.default_rng(3))
    log, growthbook = log_of(steps, BATCHES), {"policy": "growthbook"}
    found = replayed({"phases": [THEN[0], growthbook]}, log)
    assert found[:2] == pytest.approx(0.25)
    assert found[2:] == pytest.approx(replayed(growthbook, log)[2:])


def test_a_dropped_arm_that_leaves_the_window_is_not_waited_for():
    design = GAUSSIAN | {"window_batches": 1, "drop_below": 0.001, "planned_batches": [60] * 4}
    counts, _, _ = kernel_totals(design, (0, 0, -50), (1, 1, 1), [60] * 4, 320)
    even = kernel_totals(design | {"uniform_mix": 1}, (0, 0, -50), (1, 1, 1), [60] * 4, 320)[0]
    assert (counts[:, 0] - counts[:, 1]).std() > 2 * (even[:, 0] - even[:, 1]).std()


@pytest.mark.parametrize(
    ("design", "adapts"),
    [
        (FIXED, False),
        ({"policy": "uniform"} | HOLDOUT | STAGGERED, False),
        ({"phases": [THEN[0], FIXED]}, False),
        ({"phases": THEN}, True),
        (THOMPSON | {"uniform_mix": 1, "commit_above": 0.9}, True),
    ],
)
def test_which_designs_adapt(design, adapts):
    plan = plan_for(design, 4, BATCHES)
    assert (plan.design.adapts, plan.ignores_outcomes) == (adapts, not adapts)


@pytest.mark.parametrize(
    "changing",
    [
        FIXED | {"last_batch": {"a": 2}},
        FIXED | {"burn_in_batches": 1},
        {"phases": [THEN[0], FIXED]},
    ],
    ids=named,
)
def test_late_running_totals_are_pooled_only_under_steady_shares(changing):
    totals = [(1, 100, 5), (2, 101, 20)]
    rows = [(batch, arm, trials, won) for batch, trials, won in totals for arm in ARMS]
    log = pd.DataFrame(rows, columns=["batch", "arm", "trials", "successes"])
    options = {"cumulative": True, "method": "wald", "arm": "a"}
    assert sbi_ray.analyze(log, FIXED, **options)[0].sample_estimate == 20 / 101
    with pytest.raises(sbi_ray.InputError, match="arrived late"):
        sbi_ray.analyze(log, changing, **options)


def test_open_arms():
    assert plan_for(THOMPSON, 4, BATCHES).open_arms(6) is None
    assert plan_for(THOMPSON | {"last_batch": {"a": 6}}, 4, BATCHES).open_arms(6) is None
    found = plan_for(THOMPSON | STAGGERED, 4, BATCHES).open_arms(6)
    assert found.T.tolist() == [[1, 1, 1, 1, 0, 0], [1] * 6, [1] * 6, [0, 0, 1, 1, 1, 1]]
    runs = load_design(THOMPSON | STAGGERED_UNITS).plan(
        "runs of units", ARMS, np.array([7, 5, 6]), binary=True, per_unit=True
    )
    assert runs.open_arms(3)[:, [0, 3]].T.tolist() == [[1, 1, 0], [0, 1, 1]]


def test_a_log_that_pulls_a_closed_arm_is_refused():
    steps, _ = plain_run({"policy": "uniform"}, MEANS, None, [60] * 4, np.random.default_rng(0))
    with pytest.raises(sbi_ray.InputError, match="'d' is pulled in batch 1 of the log"):
        sbi_ray.analyze(log_of(steps, BATCHES), THOMPSON | STAGGERED)


@pytest.mark.parametrize(
    ("design", "sizes", "wrong"),
    [
        (FIXED, [2000], {"policy": "uniform"}),
        (THOMPSON | HOLDOUT | {"uniform_mix": 0.1}, [200] * 6, THOMPSON | {"uniform_mix": 0.1}),
        (UCB1, 150, {"policy": "ucb"}),
    ],
    ids=["weights", "holdout", "ucb1"],
)
def test_only_the_wrong_design_is_called_implausible(design, sizes, wrong):
    log = log_of(plain_run(design, MEANS, None, sizes, np.random.default_rng(0))[0], sizes)
    for own in (design, wrong):
        (row,) = sbi_ray.analyze(log, own, arm="b", method="wald")
        assert ("implausible" in str(row.warnings)) == (own is wrong)


@pytest.mark.parametrize(("design", "sizes"), CASES, ids=named)
def test_a_design_survives_the_report_the_store_and_the_workers(design, sizes):
    loaded = load_design(design)
    assert load_design(tomllib.loads(design_file(loaded.to_mapping()))) == loaded
    assert load_design(json.loads(json.dumps(loaded.to_mapping()))) == loaded
    assert pickle.loads(pickle.dumps(loaded)) == loaded


def test_weights_may_follow_the_order_of_arms():
    design = {"policy": "Fixed", "weights": [10, 40, 45, 5], "arms": list(ARMS)}
    steps, shares = plain_run(FIXED, MEANS, None, BATCHES, np.random.default_rng(0))
    assert replayed(design, log_of(steps, BATCHES)) == pytest.approx(shares)


@pytest.mark.parametrize("name", ["Thompson", "UCB", "GrowthBook"])
def test_policy_names_are_read_in_any_case(name):
    assert load_design({"policy": name}) == load_design({"policy": name.lower()})


def test_a_long_window_runs_fewer_trajectories_at_once():
    def cells(window):
        settings = {"window_units": window} if window else {}
        return 3 * LANES * groups_per_call(plan_for(UCB1 | settings, 3, 20_000))

    assert cells(10) == cells(20_000) == cells(None) > 65_536 - 3 * LANES
    assert cells(5000) * 5000 * 24 < 400e6


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"policy": "fixed"}, "'weights' is missing"),
        ({"policy": "fixed", "weights": [1, 2]}, "no arms give its order"),
        ({"policy": "fixed", "weights": [1, 2], "arms": ARMS}, "2 values for the 4 arms"),
        ({"policy": "fixed", "weights": {"a": 1, "b": 0}}, "weights = 0: .* greater than 0"),
        ({"policy": "fixed", "weights": {"a": 1}}, "weights has no value for the arm 'b'"),
        (FIXED | HOLDOUT, "fixed_shares adds nothing"),
        (FIXED | {"discount": 0.9}, "discount makes no sense .* 'fixed'"),
        (THOMPSON | {"fixed_shares": {"z": 0.1}}, "fixed_shares names 'z', which is not an arm"),
        (THOMPSON | {"fixed_shares": {"a": 0.5, "b": 0.5}}, "leave the policy no units"),
        (THOMPSON | {"fixed_shares": dict.fromkeys("abc", 0.1)}, "fewer than two arms"),
        (THOMPSON | HOLDOUT | PRIORS, "prior_alpha names 'b', which is in fixed_shares"),
        ({"policy": "control_augmented", "control": "b"} | HOLDOUT, "cannot be in fixed_shares"),
        (THOMPSON | {"prior_alpha": 0}, "prior_alpha = 0: .* greater than or equal to 0.001"),
        (THOMPSON | {"prior_sd": {"a": -1}}, "prior_sd = -1: .* greater than 0"),
        (THOMPSON | {"first_batch": {"a": 3}, "last_batch": {"a": 2}}, "before its first_batch"),
        (THOMPSON | {"first_batch": dict.fromkeys(ARMS, 2)}, "no open arm in batch 1"),
        (THOMPSON | {"last_batch": dict.fromkeys(ARMS, 4)}, "no open arm in batch 5"),
        (THOMPSON | STAGGERED_UNITS, "Use first_batch"),
        (THOMPSON | STAGGERED | {"commit_above": 0.9}, "commit_above cannot be combined"),
        ({"policy": "growthbook"} | STAGGERED, "growthbook has no rule for an arm that enters"),
        (THOMPSON | {"window_units": 5}, "Use window_batches"),
        (THOMPSON | {"window_batches": 5, "discount": 0.9}, "only one of window_batches and disc"),
        ({"policy": "growthbook", "window_batches": 2}, "window_batches makes no sense"),
        (GREEDY | {"ucb_clock": "elapsed"}, "ucb_clock does not apply"),
        (GREEDY | {"commit_above": 0.9}, r"commit_above needs P\(best\)"),
        (THOMPSON | {"commit_above": 0.9, "stop_above": 0.99}, "stop_above ends the experiment"),
        (THOMPSON | {"phases": THEN}, "Remove 'thompson'"),
        ({"phases": [THOMPSON, THOMPSON]}, "phase 1: give its length"),
        ({"phases": [THEN[0], THEN[0]]}, "phase 2: the last phase runs to the end"),
        ({"phases": [THEN[0], {"policy": "thomson"}]}, "phase 2: unknown policy"),
        ({"phases": [THEN[0], THOMPSON | LOWER]}, "phase 2: lower_is_better cannot be set for one"),
        ({"phases": [THEN[0], THOMPSON | {"floor": 0.4}]}, "phase 2: floor = 0.4"),
        ({"phases": [THOMPSON | {"units": 5}, THOMPSON]}, "phase 1: units is set"),
        ({"phases": [THEN[0], {"policy": "explore_then_commit"}]}, "only be a whole design"),
    ],
)
def test_senseless_combinations_are_refused_by_name(design, message):
    with pytest.raises(sbi_ray.InputError, match=f"^design.*{message}"):
        plan_for(design, 4, BATCHES)

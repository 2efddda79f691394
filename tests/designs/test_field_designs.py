import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import sbi_ray
from sbi_ray.designs import load_design
from sbi_ray.designs.replay import replay
from sbi_ray.logs import read_experiments
from tests.oracles import plain_rules
from tests.support.experiments import kernel_totals, one_batch, plain_log, plan_for

LEVEL = 1e-5
MEANS, SIZES = (0.3, 0.7, 0.5), [9, 4, 12, 6, 10]
PLANNED = {"planned_batches": SIZES}
THOMPSON = {"policy": "thompson"}


def assert_alike(first, second):
    def features(counts, sums, *_):
        return np.hstack(
            [counts, sums, counts.sum(axis=1, keepdims=True), sums / (counts + 1)]
        ).round(6)

    found = stats.ks_2samp(features(*first), features(*second), method="asymp")
    assert found.pvalue.min() > LEVEL, found.statistic


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "sizes"),
    [
        ({"policy": "exploration_sampling"}, SIZES),
        ({"policy": "top_two"}, SIZES),
        ({"policy": "top_two", "prior_alpha": 3}, 10),
        ({"policy": "control_augmented", "control": "a"}, SIZES),
        ({"policy": "control_augmented", "control": "a", "delay_batches": 2}, SIZES),
        ({"policy": "control_augmented", "control": "a", "best_among": "treatments"}, SIZES),
        ({"policy": "control_augmented", "control": "a", "lower_is_better": True}, SIZES),
        ({"policy": "play_the_winner"}, 14),
        ({"policy": "play_the_winner", "initial_balls": 0.2, "delay_batches": 1}, SIZES),
        (THOMPSON | {"tempering": 0.4}, SIZES),
        (THOMPSON | {"floor": 0.25}, SIZES),
        (THOMPSON | {"burn_in_batches": 3}, SIZES),
        (THOMPSON | {"burn_in_units": 8}, 14),
        (THOMPSON | {"burn_in_per_arm": 6, "delay_batches": 1}, SIZES),
        (THOMPSON | {"delay_batches": 2}, SIZES),
        (THOMPSON | {"lower_is_better": True, "prior_beta": 4}, SIZES),
        (THOMPSON | {"lower_is_better": True, "prior_beta": 4}, 14),
        # Thresholds that no small posterior meets exactly, where rounding would decide.
        (THOMPSON | PLANNED | {"stop_above": 0.8137, "uniform_mix": 1}, SIZES),
        (
            THOMPSON
            | PLANNED
            | {"drop_below": 0.1137, "floor": 0.2, "uniform_mix": 0.3, "burn_in_batches": 2},
            SIZES,
        ),
        (THOMPSON | {"planned_units": 12, "stop_above": 0.7137, "drop_below": 0.1137}, 12),
    ],
    ids=lambda value: "-".join(map(str, value.items())) if isinstance(value, dict) else "",
)
def test_against_the_plain_rules(design, sizes):
    rng, steps = np.random.default_rng(0), [1] * sizes if np.isscalar(sizes) else sizes
    plain = np.array([plain_rules.trajectory(design, MEANS, steps, rng) for _ in range(1500)])
    assert_alike(plain.transpose(1, 0, 2), kernel_totals(design, MEANS, None, sizes, 16_000))


def replayed(log, design):
    loaded = load_design(design)
    return replay(loaded, read_experiments([log], arms=loaded.arms)[0])


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"lower_is_better": True},
        {"empty_periods": "skipped"},
        {"floor_rule": "rescaled", "minimum_share": 0.2},
        {"minimum_share": 0.4},
    ],
    ids=str,
)
def test_growthbook_against_its_description(binary, settings):
    rng, design = np.random.default_rng(0), {"policy": "growthbook"} | settings
    sizes = [(60, 70, 50), (70, 45, 60), (300, 40, 20), (60, 0, 1), (5, 9, 9)]
    draw = (lambda p, n: rng.binomial(1, p, n)) if binary else (lambda p, n: rng.normal(p, 1, n))
    periods = [[draw(0.2 + 0.1 * number, n) for n in row] for number, row in enumerate(sizes)]
    rows = [
        (p, k, y) for p, period in enumerate(periods) for k, arm in enumerate(period) for y in arm
    ]
    found = replayed(pd.DataFrame(rows, columns=["batch", "arm", "outcome"]), design)
    assert found[:2] == pytest.approx(1 / 3)
    for period in (2, 3, 4):
        assert found[period] == pytest.approx(
            plain_rules.growthbook_shares(periods[:period], design), abs=0.002
        )


@pytest.mark.parametrize("lead", [10, 60])
def test_a_leading_control_needs_no_catching_up(lead):
    log = one_batch(a=(100 + lead, 300), b=(130, 400), c=(120, 400))
    design = {"policy": "control_augmented", "control": "a"}
    found = replayed(pd.concat([log, log.assign(batch=2)]), design)[1]
    p = long_shot_chances(np.array([100 + lead, 130, 120]), np.array([300, 400, 400]))
    assert found == pytest.approx([1 / 3, *(2 / 3 * p[1:] / p[1:].sum())], abs=0.01)


def long_shot_chances(w, n):
    """P(best) by quadrature in logarithms, which keeps the ratios of tiny chances."""
    x = np.linspace(0.01, 0.99, 4001)[:, None]
    log_cdfs = stats.beta.logcdf(x, w + 1, n - w + 1)
    with np.errstate(invalid="ignore"):
        terms = stats.beta.logpdf(x, w + 1, n - w + 1) - log_cdfs + log_cdfs.sum(1, keepdims=True)
    return special.softmax(special.logsumexp(np.nan_to_num(terms, nan=-np.inf), axis=0))


@pytest.mark.parametrize("policy", ["exploration_sampling", "top_two"])
@pytest.mark.parametrize("lead", [25, 40, 60, 150])
def test_challengers_share_by_their_odds_however_small(policy, lead):
    w, n = np.array([100 + lead, 100, 98]), 400
    log = one_batch(a=(w[0], n), b=(w[1], n), c=(w[2], n))
    p = long_shot_chances(w, n)
    rest = np.array([p[1] + p[2], p[0] + p[2], p[0] + p[1]])
    odds = p / rest
    weights = p * rest if policy != "top_two" else p * (1 + odds[[1, 0, 0]] + odds[[2, 2, 1]])
    found = replayed(pd.concat([log, log.assign(batch=2)]), {"policy": policy})[1]
    assert found == pytest.approx(weights / weights.sum(), abs=0.01)


@pytest.mark.parametrize("policy", ["exploration_sampling", "top_two"])
@pytest.mark.parametrize("sds", [None, (1, 1, 1)])
def test_a_leader_beyond_all_doubt_still_gets_half(policy, sds):
    counts, _, _ = kernel_totals({"policy": policy}, MEANS, sds, [10**8, 10**12], 32)
    assert counts[:, 1] / 1e12 == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("sizes", [40, SIZES])
@pytest.mark.parametrize("design", [{"policy": "ucb"}, THOMPSON | {"prior_mean": 2, "prior_sd": 1}])
def test_lower_is_better_is_the_mirror_image(design, sizes):
    mirrored = (
        design | {"lower_is_better": True} | ({"prior_mean": -2} if "prior_mean" in design else {})
    )
    counts, sums, _ = kernel_totals(mirrored, [-m for m in MEANS], (1, 2, 1), sizes, 16_000)
    assert_alike((counts, -sums), kernel_totals(design, MEANS, (1, 2, 1), sizes, 16_000))


@pytest.mark.parametrize("method", ["envelope", "optimism"])
def test_optimism_follows_the_direction(method):
    design = {"policy": "greedy", "uniform_mix": 0.3}
    log = plain_log(design, MEANS, None, [30] * 4, seed=0)
    options = {"method": method, "arm": "b", "simulations": 20_000}
    (high,) = sbi_ray.analyze(log, design, **options)
    (low,) = sbi_ray.analyze(
        log.assign(outcome=1 - log.outcome), design | {"lower_is_better": True}, **options
    )
    tolerance = 4 * np.hypot(high.monte_carlo_error, low.monte_carlo_error)
    assert (1 - low.upper, 1 - low.lower) == pytest.approx((high.lower, high.upper), abs=tolerance)


def test_a_stopped_log_is_resimulated_to_the_planned_end():
    design = THOMPSON | {"stop_above": 0.99, "planned_batches": [10, 20, 30, 40]}
    assert plan_for(design, 2, [11, 19]).schedule.sizes.tolist() == [11, 19, 30, 40]


def test_a_custom_policy_equals_the_built_in_that_it_copies():
    custom = {"policy": "tests.support.own_policies:epsilon_greedy", "options": {"epsilon": 0.3}}
    built_in = {"policy": "greedy", "uniform_mix": 0.3}
    assert_alike(
        *(kernel_totals(design, MEANS, None, SIZES, 16_000) for design in (custom, built_in))
    )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("divides_by_zero", "raised ZeroDivisionError"),
        ("forgets_to_normalise", "do not add up to 1"),
        ("returns_one_row", r"shape \(2,\)"),
        ("absent", "cannot be imported"),
    ],
)
def test_a_broken_custom_policy_is_named(function, message):
    with pytest.raises(sbi_ray.InputError, match=f"{function}.*{message}"):
        sbi_ray.analyze(
            one_batch(a=(1, 5), b=(2, 5)), {"policy": f"tests.support.own_policies:{function}"}
        )


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"policy": "ucb", "stop_above": 0.99} | PLANNED, r"stop_above needs P\(best\).*'ucb'"),
        (THOMPSON | {"drop_below": 0.01}, "drop_below needs the planned schedule"),
        ({"policy": "explore_then_commit", "delay_batches": 1}, "delay_batches cannot be combined"),
        ({"policy": "greedy", "tempering": 0.5}, "tempering does not apply"),
        (THOMPSON | {"floor": 0.4}, "more than all the units"),
        (THOMPSON | {"planned_batches": [5]}, "runs past planned_batches"),
        (THOMPSON | {"planned_units": 500}, "Use planned_batches"),
        ({"policy": "control_augmented", "control": "z"}, "'z' is not an arm"),
        ({"policy": "control_augmented"}, "'control' is missing"),
    ],
)
def test_senseless_combinations_are_refused_by_name(design, message):
    with pytest.raises(sbi_ray.InputError, match=message):
        plan_for(design, 3, SIZES)


@pytest.mark.parametrize("modifier", [{"floor": 0.2}, {"delay_batches": 5}, {"burn_in_per_arm": 2}])
def test_no_modifier_disturbs_the_opening_pulls(modifier):
    counts, _, _ = kernel_totals({"policy": "greedy"} | modifier, MEANS, None, 3, 320)
    assert (counts == 1).all()


def test_a_batch_that_a_commitment_cuts_counts_once():
    design = {"policy": "explore_then_commit", "explore_units": 150, "burn_in_batches": 3}
    assert plan_for(design, 2, [100] * 5).schedule.burn_in == 300


def test_policies_of_one_name_in_two_folders_stay_apart(tmp_path):
    for first in (0.25, 0.75):
        (folder := tmp_path / str(first)).mkdir()
        (folder / "constants.py").write_text(f"SHARES = [{first}, {1 - first}]")
        (folder / "policy.py").write_text(
            "from constants import SHARES\ndef fixed(totals): return 0 * totals.counts + SHARES"
        )
        (folder / "design.toml").write_text('policy = "policy:fixed"')
        assert replayed(one_batch(a=(1, 5), b=(2, 5)), folder / "design.toml")[0, 0] == first

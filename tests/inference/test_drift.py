"""Intervals when the arms' means move over time."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from studies.drift_cells import DRIFTING

import sbi_ray
from sbi_ray.calibration.trials import made_up
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.settings import Settings
from sbi_ray.inference.testing.tallies import settled
from tests.oracles.drift import drifting_log, mixed_thompson
from tests.support.experiments import one_batch, plain_log

pytestmark = pytest.mark.slow

THOMPSON = {"policy": "thompson", "uniform_mix": 0.1}
WEEKENDS = np.where(np.arange(14) % 7 < 2, 0.6, 1.0)[:, None]
COLUMNS = ["batch", "arm", "trials", "successes"]


def log_of(means, seed, size=3000, shares_of=mixed_thompson):
    rows = drifting_log(shares_of, means, [size] * len(means), np.random.default_rng(seed))
    return pd.DataFrame(rows, columns=COLUMNS)


def said(rows):
    return " ".join(warning for row in rows for warning in row.warnings)


def test_under_weekends_auto_keeps_its_level_where_none_does_not():
    means, count, misses = WEEKENDS * [0.05, 0.06, 0.05], 100, {"auto": 0, "none": 0}
    options = {"arm": "a", "reference": "b", "confidence_level": 0.9, "simulations": 399}
    for seed in range(count):
        log, null = log_of(means, seed), (means[:, 0] - means[:, 1]).mean()
        for drift in misses:
            misses[drift] += sbi_ray.test(log, THOMPSON, null=null, drift=drift, **options).reject
    assert misses["auto"] <= stats.binom.isf(0.001, count, 0.1) < misses["none"]


def test_a_mean_is_the_average_over_all_traffic_and_the_row_says_so():
    means = WEEKENDS * [0.05, 0.07]
    result = sbi_ray.analyze(log_of(means, 0, 10**6), THOMPSON, reference="a")
    for row, truth in zip(result, [*means.mean(axis=0), np.diff(means).mean()], strict=True):
        assert (row.drift, row.warnings) == ("adjusted", ())
        assert row.estimate == pytest.approx(truth, abs=row.upper - row.lower)
    assert result[0].sample_estimate < result[0].lower
    assert "average over all of the traffic" in " ".join(repr(result).split())


def test_with_fixed_counts_the_interval_is_the_two_way_regressions():
    rng, counts = np.random.default_rng(0), [(300, 100), (80, 320), (200, 200)]
    log = pd.concat(
        pd.DataFrame({"batch": t, "arm": arm, "outcome": rng.normal(3 * t - 3 + 0.2 * k, 1, n)})
        for t, pair in enumerate(counts)
        for k, (arm, n) in enumerate(zip("ab", pair, strict=True))
    )
    x = np.column_stack([log.arm == "b", pd.get_dummies(log.batch)]).astype(float)
    (effect, *_), (squares,), *_ = np.linalg.lstsq(x, log.outcome)
    reach = 1.96 * np.sqrt(squares / (len(x) - 4) * np.linalg.inv(x.T @ x)[0, 0])
    row = sbi_ray.analyze(log, {"policy": "uniform"}, reference="a")[-1]
    assert (row.lower, row.upper) == pytest.approx(
        (effect - reach, effect + reach), abs=0.16 * reach
    )


def test_methods_that_assume_constant_means_warn_and_the_others_do_not():
    log = log_of(WEEKENDS * [0.05, 0.05], 0)
    options = {"reference": "a", "arm": "b", "simulations": 200}
    methods = "envelope,optimism,wald,batched_ols,asymptotic_sequence"
    for drift, adjusted in (("auto", {"envelope", "asymptotic_sequence"}), ("none", set())):
        for row in sbi_ray.analyze(log, THOMPSON, method=methods, drift=drift, **options)[1::2]:
            safe = row.method in adjusted | {"batched_ols"}
            assert (row.drift == "adjusted", "seem to drift" not in said([row])) == (safe, safe)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("means", "moved"),
    [
        (WEEKENDS * [0.05, 0.07], False),
        (0.05 * WEEKENDS + [0, 0.02], False),
        (1 - WEEKENDS * [0.5, 0.4], False),
        (np.linspace([0.05, 0.06], [0.05, 0.05], 14), True),
        (0.05 + (1 - WEEKENDS) * [0, 0.02], True),
    ],
    ids=["scaled", "shifted", "failures scaled", "a novelty fades", "only at weekends"],
)
def test_only_differences_that_move_raise_the_alarm(means, moved, seed):
    rows = sbi_ray.analyze(log_of(means, seed, 200_000), THOMPSON, method="batched_ols")
    assert ("differences between the arms moved" in said(rows)) == moved


def test_a_design_that_abandons_arms_is_adjusted_and_says_what_that_costs():
    design = {"policy": "explore_then_commit", "explore_batches": 1}
    log = pd.concat(
        [one_batch(a=(50, 1000), b=(70, 1000)), one_batch(b=(700, 10_000)).assign(batch=2)]
    )
    auto, adjust, none = (
        sbi_ray.analyze(log, design, reference="a", drift=drift)[-1]
        for drift in ("auto", "adjust", "none")
    )
    assert (auto.warning_codes, adjust.warnings, none.warnings) == (("costly_adjustment",), (), ())
    assert (auto.lower, auto.upper) == (adjust.lower, adjust.upper)
    assert none.upper - none.lower < auto.upper - auto.lower
    # Only the exploration compares the arms, as an ordinary test of 1,000 units each would.
    error = np.sqrt(0.05 * 0.95 / 1000 + 0.07 * 0.93 / 1000)
    assert adjust.upper - adjust.lower == pytest.approx(2 * 1.96 * error, rel=0.15)


def test_arms_that_never_ran_together_get_no_adjusted_answer():
    log = pd.concat([one_batch(a=(50, 1000)), one_batch(b=(90, 1000)).assign(batch=2)])
    options = {"reference": "a", "method": "envelope,batched_ols", "simulations": 200}
    rows = sbi_ray.analyze(log, {"policy": "greedy"}, drift="adjust", **options)
    assert {(row.status, row.lower) for row in rows} == {("no_overlap", None)}
    assert "overlap too little" in said(sbi_ray.analyze(log, {"policy": "greedy"}, **options)[2:3])


def test_batched_ols_is_the_papers_formula():
    rng, sizes = np.random.default_rng(1), np.array([(4000, 4000), (500, 1500), (9000, 1000)])
    cells = [
        (t, arm, n, rng.normal(t, 0.05), 2.0)
        for t, pair in enumerate(sizes)
        for arm, n in zip("ab", pair, strict=True)
    ]
    log = pd.DataFrame(cells, columns=["batch", "arm", "n", "mean", "sd"])
    differences, errors = np.diff(log["mean"])[::2], 2 * np.sqrt((1 / sizes).sum(axis=1))
    row = sbi_ray.analyze(log, THOMPSON, method="batched_ols", reference="a", drift="none")[-1]
    shares = np.sqrt(sizes.sum(axis=1) / sizes.sum())
    for end, z in ((row.lower, 1.96), (row.upper, -1.96)):
        assert shares @ ((differences - end) / errors) == pytest.approx(z, abs=0.01)


def test_the_sequence_for_a_difference_holds_at_every_look_under_drift():
    means, count, fooled = np.linspace([0.2] * 2, [0.05] * 2, 8), 40, {"auto": 0, "none": 0}
    options = {"method": "asymptotic_sequence", "reference": "a", "arm": "b", "interim": True}
    spending = 0
    for seed in range(count):
        log = log_of(means, seed, 20_000)
        for drift in fooled:
            looks = [
                sbi_ray.analyze(log[log.batch < end], THOMPSON, drift=drift, **options)[-1]
                for end in range(1, 9)
            ]
            fooled[drift] += any(not row.lower < 0 < row.upper for row in looks)
        spending += any(not row.sequence_lower < 0 < row.sequence_upper for row in looks)
    assert spending <= stats.binom.isf(0.001, count, 0.05)
    assert fooled["auto"] <= stats.binom.isf(0.001, count, 0.05) < fooled["none"]


@pytest.mark.parametrize("seed", range(4))
def test_adjusting_revenue_with_few_purchases_does_not_run_to_zero(seed):
    rng, arms = np.random.default_rng(seed), np.tile(list("abbbbbbb"), 1500)
    amounts = rng.lognormal(size=len(arms)) * (rng.random(len(arms)) < 0.02)
    log = pd.DataFrame({"batch": np.arange(len(arms)) // 3000, "arm": arms, "outcome": amounts})
    (plain,), (adjusted,) = (
        sbi_ray.analyze(log, {"policy": "uniform"}, arm="a", drift=drift)
        for drift in ("none", "adjust")
    )
    assert adjusted.lower == pytest.approx(plain.lower, abs=0.15 * (plain.upper - plain.lower))


def test_many_arms_give_nearly_the_interval_of_a_column_each(monkeypatch):
    log = log_of(WEEKENDS * np.linspace(0.05, 0.06, 16), 0, 20_000)
    (pooled,) = sbi_ray.analyze(log, THOMPSON, arm="a")
    monkeypatch.setattr("sbi_ray.inference.testing.effect_columns.MOST_COLUMNS", 16)
    (full,) = sbi_ray.analyze(log, THOMPSON, arm="a")
    assert pooled.drift == "adjusted"
    assert pooled.lower != full.lower
    assert (pooled.lower, pooled.upper) == pytest.approx(
        (full.lower, full.upper), abs=4 * full.monte_carlo_error
    )


def test_drift_of_a_thousand_sds_in_single_units_leaves_a_difference_alone():
    log = plain_log({"policy": "uniform"}, (-0.1, 0.1), (1, 1), 600, seed=0)
    design = {"policy": "greedy", "uniform_mix": 0.99}
    steady, stepped = (
        sbi_ray.analyze(one, design, arm="b", reference="a", drift="adjust")[-1]
        for one in (
            log,
            log.assign(
                outcome=log.outcome
                + 1000 * (np.arange(600) // 150 % 2 - 0.5) * (np.arange(600) < 300)
            ),
        )
    )
    assert (stepped.lower, stepped.upper) == pytest.approx(
        (steady.lower, steady.upper), abs=0.1 * (steady.upper - steady.lower)
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=80)
@given(
    policy=st.sampled_from(["uniform", "explore_then_commit", "greedy", "ucb", "thompson"]),
    rates=st.lists(st.sampled_from([0, 0.01, 0.3, 1]), min_size=1, max_size=4),
    kind=st.sampled_from(["binary", "normal", "amounts"]),
    batched=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_any_drifting_log_gives_ordered_numbers_or_a_reason(policy, rates, kind, batched, seed):
    rng, day = np.random.default_rng(seed), np.arange(160) // 40
    arm = (rng.random(160) ** rng.choice([0.1, 1, 9], 4)[day] * len(rates)).astype(int)
    hits = rng.random(160) < np.array(rates)[arm] * rng.choice([0, 0.5, 1], 4)[day]
    noise = {"binary": 1, "normal": 1, "amounts": rng.lognormal(size=160)}[kind]
    outcome = hits * noise + (kind == "normal") * rng.normal(size=160)
    log = pd.DataFrame({"arm": arm, "outcome": outcome} | ({"batch": day} if batched else {}))
    options = {
        "method": "envelope,batched_ols",
        "simulations": 100,
        "interim": policy == "thompson",
    }
    rows = sbi_ray.analyze(
        log, {"policy": policy}, drift="adjust", reference=str(arm[0]), **options
    )
    for row in rows:
        if row.lower is None:
            assert (row.status != "ok", bool(row.warnings)) == (True, True)
        else:
            assert row.lower <= row.estimate <= row.upper
            assert row.lower < row.upper


@pytest.mark.parametrize("drift", ["auto", "none"])
def test_a_late_arm_is_compared_only_with_the_days_that_it_met(drift):
    early = one_batch(a=(1000, 10_000), b=(1000, 10_000))
    late = one_batch(a=(800, 7000), b=(800, 7000), c=(800, 7000)).assign(batch=2)
    design = {"policy": "uniform", "first_batch": {"c": 2}}
    row = sbi_ray.analyze(pd.concat([early, late]), design, reference="a", drift=drift)[-1]
    assert (row.arm, row.drift) == ("c", "adjusted")
    assert row.estimate == pytest.approx(0, abs=0.1 * (row.upper - row.lower))


def test_an_arm_that_replaced_the_only_other_has_no_difference_from_it():
    log = pd.concat([one_batch(a=(50, 1000)), one_batch(b=(90, 1000)).assign(batch=2)])
    design = {"policy": "uniform", "first_batch": {"b": 2}, "last_batch": {"a": 1}}
    assert sbi_ray.analyze(log, design, reference="a")[-1].status == "no_overlap"


def test_one_large_purchase_among_few_is_not_taken_for_a_good_day():
    rng, sizes = np.random.default_rng(0), [(500, 500), *[(150, 1200)] * 5]
    log = pd.concat(
        pd.DataFrame({"batch": batch, "arm": arm, "outcome": np.arange(size) % 100 == 0})
        for batch, pair in enumerate(sizes)
        for arm, size in zip("ab", pair, strict=True)
    ).reset_index(drop=True)
    log["outcome"] *= rng.lognormal(-1, 0.7, len(log))
    log.loc[500, "outcome"] = 40.0  # arm b's first
    design = {"policy": "thompson", "uniform_mix": 0.2}
    *_, difference = sbi_ray.analyze(log, design, arm="b", reference="a")
    assert difference.drift == "adjusted"
    assert difference.lower < 0 < difference.upper


@pytest.mark.parametrize("number", range(3))
def test_far_nulls_are_rejected_with_few_purchases(number):
    setup = DRIFTING[-1].setup()
    experiment = list(made_up(setup, 0, 3, 0))[number]
    widths = []
    for drift in ("auto", "none"):
        chosen = Settings(arm="arm 1", reference="arm 2", drift=drift, simulations=200)
        analysis = Analysis(experiment, setup.design, chosen)
        curves = analysis.curves(settled(analysis.finish(among={1})))
        _, lower, upper, *_ = analysis.questions[1].answer(curves)
        widths.append(upper - lower)
    assert widths[0] < 4 * widths[1]

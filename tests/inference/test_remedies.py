"""Following the advice of a statistical warning or refusal settles the matter."""

import re

import numpy as np
import pandas as pd
import pytest

import sbi_ray
from tests.support.experiments import one_batch

pytestmark = pytest.mark.filterwarnings("ignore::sbi_ray.ResultWarning")
THOMPSON = {"policy": "thompson", "uniform_mix": 0.2}


def units(n=2000):
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"batch": np.arange(n) * 4 // n, "arm": ["a", "b"] * (n // 2)})
    log["converted"], log["rounds"] = rng.binomial(1, 0.2, n), rng.lognormal(2, 2, n)
    log["rare"] = (rng.random(n) < 0.02) * rng.lognormal(3, 0.5, n)
    return log.assign(signed=log.rounds - 5, visits=1 + rng.poisson(1, n))


def totals(*batches):
    rows = [
        (batch, arm, trials, successes)
        for batch, cells in enumerate(batches)
        for arm, (successes, trials) in zip("ab", cells, strict=True)
    ]
    return pd.DataFrame(rows, columns=["batch", "arm", "trials", "successes"])


def said(log, design="uniform", outcome=None, **options):
    """Each warning's text by its code, or the refusal's."""
    options = {"reference": "a", "simulations": 400} | options
    try:
        rows = sbi_ray.analyze(
            log, design, columns={"outcome": outcome} if outcome else None, **options
        )
    except sbi_ray.InputError as error:
        return {"refused": str(error)}
    return {
        c: text for row in rows for c, text in zip(row.warning_codes, row.warnings, strict=True)
    }


UNITS, PLAIN = units(), one_batch(a=(200, 1000), b=(260, 1000))
BANDIT = sbi_ray.simulate(THOMPSON | {"arms": ["a", "b"]}, means=[0.3, 0.4], batches=[300] * 5)
STARVED = totals(((30, 150), (60, 150)), *[((0, 0), (120 + i, 300)) for i in (0, 3, -2)])
DRIFTING = totals(((50, 500), (60, 500)), ((90, 300), (220, 700)), ((45, 100), (460, 900)))
APART = totals(((100, 300), (0, 0)), ((0, 0), (130, 300)))
GREEDY = {"policy": "greedy", "ties": "first"}
COMMITTING = {"policy": "explore_then_commit", "explore_fraction": 0.125}
SUMMARIES = UNITS.groupby("arm").rare.agg(n="size", mean="mean", sd="std").reset_index()
ROUNDED = UNITS.groupby(["batch", "arm"]).converted.agg(n="size", mean="mean", sd="std").round(3)
RARE = {"log": UNITS, "outcome": "rare"}
ROUNDS = {"log": UNITS, "outcome": "rounds"}
PAIRS = UNITS.assign(orders=1 * (UNITS.rare > 0), account=np.arange(len(UNITS)) % 20)
RATIO = {"outcome": "converted", "metric": "size=rare/orders"}
BY_BATCH = UNITS.groupby(["batch", "arm"]).agg(
    trials=("converted", "size"),
    successes=("converted", "sum"),
    visits_mean=("visits", "mean"),
    visits_sd=("visits", "std"),
)
ABANDONED = totals(((45, 150), (60, 150)), *[((0, 0), (120 + i, 300)) for i in range(-3, 4)])


def amounts(a, b):
    return pd.DataFrame({"arm": ["a"] * len(a) + ["b"] * len(b), "outcome": [*a, *b]})


def with_orders(n):
    log = units(n)
    return log.assign(orders=1 * (log.rare > 0))


def contextual(n=4000):
    rng = np.random.default_rng(1)
    log = units(n)
    chance = rng.choice([0.2, 0.8], n)
    on_a = rng.random(n) < chance
    return log.assign(arm=np.where(on_a, "a", "b"), propensity=np.where(on_a, chance, 1 - chance))


SOME = np.random.default_rng(2).normal(size=(2, 40))
CONTEXTUAL = {"log": contextual(), "design": None, "outcome": "converted"}

# The code, a phrase of its advice, what brought it about, and what following the advice changes.
CASES = [
    (
        "sample_ratio_mismatch",
        "export them all",
        {"log": one_batch(a=(200, 1000), b=(200, 800))},
        {"log": PLAIN},
    ),
    ("single_batch", "--design uniform", {"design": None}, {"design": "uniform"}),
    (
        "design_misfit",
        'policy = "growthbook"',
        {"log": DRIFTING},
        {"design": {"policy": "growthbook"}},
    ),
    ("design_unknown", "Knowing it", {"log": BANDIT, "design": None}, {"design": THOMPSON}),
    ("arm_starved", "Give the design", {"log": STARVED, "design": None}, {"design": GREEDY}),
    ("arm_starved", "--interim", {"log": STARVED, "design": None}, {"interim": True}),
    (
        "arm_starved",
        "Use envelope",
        {"log": STARVED, "design": GREEDY, "method": "batched_ols"},
        {"method": "envelope"},
    ),
    (
        "still_running",
        "--final",
        {"design": {"policy": "uniform", "planned_batches": [2000] * 2}},
        {"interim": False},
    ),
    (
        "means_drift",
        "--drift auto",
        {"log": DRIFTING, "design": THOMPSON, "drift": "none"},
        {"drift": "auto"},
    ),
    ("little_overlap", "--drift none", {"log": APART, "design": GREEDY}, {"drift": "none"}),
    (
        "no_overlap",
        "the design and --drift none",
        {"log": APART, "design": None},
        {"design": GREEDY, "drift": "none"},
    ),
    ("few_amounts", "Collect more", RARE, {"log": units(10_000)}),
    ("few_amounts", "as 0 or 1", RARE, {"log": UNITS.assign(rare=1 * (UNITS.rare > 0))}),
    ("skewed_outcomes", "--family resampled", ROUNDS, {"family": "resampled"}),
    (
        "skewed_outcomes",
        "--family resampled",
        ROUNDS | {"metric": "converted"},
        {"family": "resampled"},
    ),
    ("skewed_totals", "a row for each unit", {"log": SUMMARIES}, RARE),
    (
        "skewed_totals",
        "Collect more",
        {"log": UNITS, "outcome": "converted", "metric": "r=rounds/visits"},
        {"log": units(40_000)},
    ),
    ("rounded_rates", "trials and successes", {"log": ROUNDED}, {"log": PLAIN}),
    ("grid_edge", "Widen", {"grid": "0.19:0.3:30"}, {"grid": "-0.1:0.4:150"}),
    ("coarse_grid", "Refine", {"grid": "-0.1:0.4:26"}, {"grid": "-0.1:0.4:150"}),
    ("grid_misses", "leave it out", {"grid": "0.8:0.9:5"}, {"grid": None}),
    (
        "not_applicable",
        "Use envelope",
        {"log": STARVED, "design": GREEDY, "method": "aipw_constant"},
        {"method": "envelope"},
    ),
    (
        "not_applicable",
        "Use envelope",
        RARE
        | {"log": UNITS.assign(rare=UNITS.rare * (UNITS.arm == "a")), "method": "aipw_constant"},
        {"method": "envelope"},
    ),
    (
        "not_applicable",
        "use asymptotic_sequence",
        ROUNDS | {"method": "bernstein_sequence"},
        {"method": "asymptotic_sequence"},
    ),
    (
        "ignores_adaptivity",
        "only for comparison",
        {"log": BANDIT, "design": THOMPSON, "method": "wald"},
        {"method": "envelope"},
    ),
    (
        "costly_adjustment",
        "--drift none",
        {"log": ABANDONED, "design": COMMITTING},
        {"drift": "none"},
    ),
    ("few_units", "floor", {"log": one_batch(a=(2, 6), b=(3, 7))}, {"log": PLAIN}),
    ("never_pulled", "Collect more", {"log": totals(((0, 0), (3, 9)))}, {"log": PLAIN}),
    ("one_pull", "Collect more", {"log": amounts([0.5], [1.5, -2])}, {"log": amounts(*SOME)}),
    (
        "constant_outcomes",
        "Collect more",
        {"log": amounts([2, 2], [2, 2])},
        {"log": amounts(*SOME)},
    ),
    (
        "no_denominator",
        "Collect more",
        RATIO | {"log": with_orders(200)},
        {"log": with_orders(9000)},
    ),
    ("rough_ratio", "Collect more", RATIO | {"log": with_orders(1400)}, {"log": with_orders(9000)}),
    (
        "no_covariances",
        "Unit rows",
        {"log": BY_BATCH, "design": THOMPSON, "metric": "visits"},
        {"log": UNITS, "outcome": "converted"},
    ),
    (
        "worst_case_ratio",
        "Unit rows",
        {"log": BY_BATCH, "metric": "r=successes/visits"},
        {"log": UNITS, "outcome": "converted", "metric": "r=converted/visits"},
    ),
    (
        "few_clusters",
        "more clusters",
        {"log": PAIRS.drop(columns="batch"), "outcome": "converted", "cluster": "account"},
        {"log": PAIRS.drop(columns="batch").assign(account=np.arange(len(UNITS)) % 200)},
    ),
    (
        "not_applicable",
        "parts apart",
        CONTEXTUAL | {"metric": "r=converted/visits"},
        {"metric": "visits"},
    ),
    (
        "not_applicable",
        "Use asymptotic_sequence",
        CONTEXTUAL | {"method": "bernstein_sequence"},
        {"method": "asymptotic_sequence"},
    ),
    (
        "refused",
        "Leave the design out",
        {"log": PAIRS, "outcome": "converted", "cluster": "account", "design": THOMPSON},
        {"design": None},
    ),
    (
        "refused",
        "Leave it out",
        {"log": PAIRS, "outcome": "converted", "cluster": "account", "method": "optimism"},
        {"method": None},
    ),
    (
        "refused",
        "Add planned_batches",
        {"design": COMMITTING, "log": STARVED, "interim": True},
        {"design": COMMITTING | {"planned_batches": [300] * 8}},
    ),
    ("refused", "Choose from 'a'", {"reference": "A"}, {"reference": "a"}),
    (
        "refused",
        "Rename one",
        {"log": UNITS, "outcome": "converted", "metric": ["visits", "visits=rounds/visits"]},
        {"metric": ["visits", "pace=rounds/visits"]},
    ),
    ("refused", "Leave the family out", {"family": "resampled"}, {"family": "auto"}),
    (
        "refused",
        "Leave the family out",
        {"log": BANDIT, "design": THOMPSON, "family": "gaussian"},
        {"family": "auto"},
    ),
    (
        "refused",
        "--design uniform",
        {"log": PLAIN.drop(columns="batch"), "design": None},
        {"design": "uniform"},
    ),
    ("refused", "give --design", {"design": None, "method": "optimism"}, {"design": "uniform"}),
    (
        "refused",
        "leave out --metric",
        ROUNDS | {"metric": "visits", "method": "optimism"},
        {"metric": ()},
    ),
    ("refused", "Use at least 40", {"simulations": 10}, {"simulations": 40}),
    (
        "refused",
        "lower_is_better = true",
        {"lower_is_better": "successes"},
        {"design": {"policy": "uniform", "lower_is_better": True}},
    ),
    (
        "refused",
        'model = "gaussian"',
        ROUNDS | {"design": THOMPSON | {"model": "beta"}},
        {"design": THOMPSON | {"model": "gaussian"}},
    ),
]


@pytest.mark.parametrize(("code", "advice", "before", "change"), CASES, ids=[c[0] for c in CASES])
def test_the_advice_works(code, advice, before, change):
    assert advice in said(**{"log": PLAIN} | before)[code]
    after = said(**{"log": PLAIN} | before | change)
    assert not {code, "refused", "not_applicable", "constant_outcomes"} & set(after)


@pytest.mark.parametrize(
    ("column", "options"),
    [("rounds", {"outcome": "converted", "metric": "rounds"}), ("signed", {"outcome": "signed"})],
)
def test_where_no_family_helps_the_cap_that_is_named_does(column, options):
    advice = said(UNITS, **options)["skewed_outcomes"]
    cap = float(re.search(r"at ±?([\d,.]+), and", advice)[1].replace(",", ""))
    assert (UNITS[column] > cap).mean() < 0.05
    assert not said(UNITS.assign(**{column: UNITS[column].clip(-cap, cap)}), **options)

"""Metrics that the design never saw, ratios and CUPED, against textbook intervals."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbi_ray.request import prepare
from tests.oracles import textbook
from tests.support.experiments import plain_log
from tests.support.metric_logs import EVEN, LEVEL, by_arm, ends, near, results, split_log

THOMPSON = {"policy": "thompson"}
LOG = split_log()


def test_under_a_fixed_split_metrics_get_welchs_and_wilsons_intervals():
    found = results(LOG, metric=["spend", "returned"])
    assert ends(found["spend", "b", "a"]) == near(textbook.welch(*by_arm(LOG, "spend"), LEVEL))
    returned, _ = by_arm(LOG, "returned")
    assert ends(found["returned", "b", None]) == near(
        textbook.wilson(returned.sum(), len(returned), LEVEL), 0.03
    )


@pytest.mark.parametrize("sds", [None, [1.0, 1.0]])
def test_a_copy_of_the_reward_gets_the_rewards_own_intervals(sds):
    log = plain_log(THOMPSON, [0.45, 0.5], sds, [200] * 5, seed=1)
    found = results(log.assign(copy=log.outcome), THOMPSON, metric="copy", drift="adjust")
    for target in (("a", None), ("b", None), ("b", "a")):
        # Both are simulated, and a Gaussian reward's trajectories estimate their own variances.
        assert ends(found["copy", *target]) == near(ends(found["outcome", *target]), 0.04)


def test_a_ratio_gets_the_delta_methods_interval():
    found = results(LOG, metric="pace=seconds/pages")
    (b, vb), (a, va) = map(
        textbook.ratio_and_variance, by_arm(LOG, "seconds"), by_arm(LOG, "pages")
    )
    assert ends(found["pace", "b", None]) == near(textbook.around(b, vb, LEVEL))
    assert ends(found["pace", "b", "a"]) == near(textbook.around(b - a, va + vb, LEVEL))


@pytest.mark.parametrize("metric", ["spend", "outcome"])
def test_cuped_gets_a_regressions_interval(metric):
    row = results(LOG, metric="spend", covariate="before")[metric, "b", "a"]
    expected = textbook.regression(LOG[metric].to_numpy(), LOG.arm == "b", LOG.before, LEVEL)
    assert ends(row) == near(expected, 0.03)


def test_cuped_allows_for_an_arm_in_which_the_covariate_predicts_nothing():
    chance = np.random.default_rng(1).random(len(LOG))
    log = LOG.assign(kept=np.where(LOG.arm == "a", LOG.before > 0, chance < 0.03).astype(int))
    row = results(log, metric="kept", covariate="before")["kept", "b", "a"]
    expected = textbook.regression(log.kept.to_numpy(), log.arm == "b", log.before, LEVEL)
    assert ends(row) == near(expected, 0.05)


@pytest.mark.parametrize(
    ("covariate", "reason"),
    [
        (0.1, "do not vary"),
        (LOG.spend + 1e9, "predict this metric exactly"),
        (LOG.before + (LOG.arm == "b"), "differs between the arms"),
    ],
)
def test_a_covariate_that_cannot_be_right_is_left_out(covariate, reason):
    def spend(log, **options):
        return results(log, metric="spend", **options)["spend", "b", "a"]

    odd = LOG.assign(odd=covariate)
    by_formula = spend(odd, covariate="odd", method="batched_ols")
    assert ends(by_formula) == ends(spend(LOG, method="batched_ols"))
    # The reward may keep the covariate, and its sample of trajectories is borrowed.
    row, plain = spend(odd, covariate="odd"), spend(LOG)
    error = math.hypot(row.monte_carlo_error, plain.monte_carlo_error)
    assert ends(row) == pytest.approx(ends(plain), abs=4 * error + 1e-6)
    assert any(reason in warning for warning in row.warnings)


@pytest.mark.parametrize("bottom", [LOG.index < 2, LOG.before - LOG.before.mean(), 0])
def test_a_ratio_needs_a_denominator_that_is_clearly_not_zero(bottom):
    log = LOG.assign(bottom=1.0 * bottom, top=LOG.spend * bottom + (LOG.index == 0))
    row = results(log, metric="ratio=top/bottom", simulations=199)["ratio", "b", "a"]
    assert (row.status, row.lower) == ("not_applicable", None)


def test_a_ratio_that_never_varies_claims_no_precision():
    row = results(LOG.assign(top=0.3 * LOG.seconds), metric="ratio=top/seconds", simulations=199)
    assert row["ratio", "b", "a"].status == "constant_outcomes"


def test_a_skewed_metrics_interval_reaches_further_on_the_side_of_its_tail():
    log = split_log(60).assign(spend=lambda log: np.exp(log.before))
    log = log.assign(cost=-log.spend)
    found, (spend, _) = results(log, metric=["spend", "cost"]), by_arm(log, "spend")
    lower, upper = ends(found["spend", "b", None])
    assert upper - spend.mean() > 1.15 * (spend.mean() - lower)
    assert ends(found["cost", "b", None]) == near((-upper, -lower), 0.03)


def test_a_reward_that_a_ratio_divides_by_keeps_its_direction():
    options = {"metric": "each=spend/outcome", "covariate": "before", "simulations": 199}
    found = results(LOG, EVEN | {"lower_is_better": True}, **options)
    assert [row.lower_is_better for row in found.values()] == [True] * 3 + [False] * 3


def test_simultaneous_counts_the_metrics():
    """Two means and a difference, for each of two metrics, share the level."""
    options = {"metric": "spend", "simulations": 2000}
    together = results(LOG, simultaneous=True, confidence_level=0.7, **options)
    apart = results(LOG, confidence_level=0.95, **options)
    for key, row in together.items():
        assert ends(row) == pytest.approx(ends(apart[key]))


def test_tallies_are_the_same_however_probes_are_split():
    log = plain_log(THOMPSON, [0.4, 0.5, 0.6], None, [100] * 4, seed=2)
    before, noise = np.random.default_rng(0).normal(size=(2, len(log)))
    log = log.assign(before=before, spend=5 + log.outcome + before + noise)
    options = {"metric": "spend", "covariate": "before", "reference": "a", "simulations": 199}
    (analysis,) = prepare(log, THOMPSON, None, confidence_level=LEVEL, **options).analyses
    cuts = []

    def in_pieces(probes):
        pieces = list(analysis.split(probes, analysis.cost(probes) / 23))
        cuts.append(len(pieces))
        return np.concatenate(list(map(analysis.simulate, reversed(pieces))))

    assert {one.tag for one in analysis.questions} == {"", "lift", "best", "winner"}
    assert analysis.complete(simulate=in_pieces).tolist() == analysis.complete().tolist()
    assert max(cuts) > 5


_VALUES = st.sampled_from([0.0, 0.0, 1.0, 1.0, 0.1, 7.5, -2.0])
_UNIT = st.tuples(st.integers(1, 2), st.sampled_from("ab"), st.integers(0, 1), *[_VALUES] * 3)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    units=st.lists(_UNIT, min_size=1, max_size=8),
    copies=st.sampled_from([1, 12]),
    design=st.sampled_from([EVEN, THOMPSON, None]),
    covariate=st.sampled_from([None, "before"]),
    interim=st.booleans(),
)
def test_any_tiny_log_gives_ordered_numbers_or_a_reason(units, copies, design, covariate, interim):
    rows = [(1, "a", 0, 0.0, 1.0, 0.0), (1, "b", 1, 0.0, 1.0, 0.0), *units * copies]
    log = pd.DataFrame(rows, columns=["batch", "arm", "outcome", "top", "bottom", "before"])
    options = {"metric": ["top", "ratio=top/bottom"], "covariate": covariate, "interim": interim}
    for row in results(log, design, simulations=63, **options).values():
        if row.lower is None:
            assert row.status != "ok"
            assert row.warnings
            continue
        assert math.isfinite(row.estimate)
        assert row.lower <= row.estimate <= row.upper
        assert row.lower < row.upper
        if row.lift is not None:
            assert row.lift_lower <= row.lift <= row.lift_upper
        if row.winner_lower is not None:
            assert row.winner_lower <= row.winner_upper

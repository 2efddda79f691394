"""Intervals for rows that were assigned together, against oracles and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies.cluster_logs import Case

import sbi_ray
from sbi_ray.errors import InputError
from tests.oracles.clusters import cluster_robust, corrected_interval

UNIFORM = {"policy": "uniform"}
EITHER = pytest.mark.parametrize("design", [None, UNIFORM], ids=["no design", "uniform"])


def made_up(*case, seed=0, **more):
    return Case(*case, **more).log(np.random.default_rng(seed))


def analyze(log, design=UNIFORM, **options):
    options = {"cluster": "account", "reference": "a", "workers": 1} | options
    return list(sbi_ray.analyze(log, design, **options))


def codes(rows):
    return {code for row in rows for code in row.warning_codes}


@EITHER
def test_many_clusters_get_the_plain_delta_method(design):
    log = made_up(4000, "equal", rate=0.3, lift=0.05).sample(frac=0.7, random_state=0)
    rows = analyze(log, design, metric=["revenue", "order=revenue/converted"])
    parts = [("converted",), ("revenue",), ("revenue", "converted")]
    for at, columns in enumerate(parts):
        (a, of_a), (b, of_b) = (cluster_robust(arm, *columns) for _, arm in log.groupby("arm"))
        mean, _, difference = rows[3 * at : 3 * at + 3]
        assert (mean.n, mean.sample_estimate) == (4000, pytest.approx(a))
        of_lift = (of_b + of_a * (b / a) ** 2) / a**2
        for lower, upper, centre, variance in (
            (mean.lower, mean.upper, a, of_a),
            (difference.lower, difference.upper, b - a, of_a + of_b),
            (difference.lift_lower, difference.lift_upper, b / a - 1, of_lift),
        ):
            ends = stats.norm.interval(0.95, centre, variance**0.5)
            assert (lower, upper) == pytest.approx(ends, abs=0.2 * variance**0.5)


@pytest.mark.parametrize("sizes", ["equal", "log-normal", "Pareto"])
def test_few_clusters_get_the_correction_that_the_matrices_give(sizes):
    log = made_up(12, sizes).query("arm == 'a'")
    log = log.assign(change=np.sin(log.account) + np.cos(log.index)).drop(columns="revenue")
    row = analyze(log, reference=None, metric="change")[-1]
    assert (row.lower, row.upper) == pytest.approx(
        corrected_interval(log, "change", 0.95), rel=1e-4
    )
    if sizes == "equal":
        student = stats.ttest_1samp(log.groupby("account").change.mean(), 0)
        assert (row.lower, row.upper) == pytest.approx(student.confidence_interval())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "design"),
    [
        (Case(30, "Pareto", by_size=True), UNIFORM),
        (Case(100, "log-normal", by_size=True, split="ramp"), None),
    ],
)
def test_intervals_cover_where_the_plain_delta_method_does_not(case, design):
    count, truth = 100, case.truths()["converted"][1]
    logs = (case.log(np.random.default_rng([7, at])).assign(experiment=at) for at in range(count))
    log = pd.concat(logs).drop(columns="revenue")
    rows = analyze(log, design, arm="b", confidence_level=0.9, method="envelope,wald")
    covered = pd.DataFrame(
        (row.method, bool(row.reference), row.lower <= truth * (not row.reference) <= row.upper)
        for row in rows
    ).groupby([0, 1])[2]
    least = 0.9 - 2.5 * np.sqrt(0.9 * 0.1 / count)
    assert (covered.size() == count).all()
    assert covered.mean()["batched_ols"].min() > least > covered.mean()["wald"].max()
    assert "design_misfit" not in codes(rows)


@EITHER
def test_tied_arms_that_win_by_rows_do_not_by_clusters(design):
    # Half of the accounts always convert; 54% in b and 46% in a.
    account = np.arange(400).repeat(20)
    converted = account // 2 < np.where(account % 2, 108, 92)
    log = pd.DataFrame({"account": account, "arm": np.where(account % 2, "b", "a")})
    log = log.assign(batch=log.account // 2 % 4 + log.index % 3, converted=converted)
    assert analyze(log, design, cluster=None, method="batched_ols")[-1].p_value < 1e-9
    result = sbi_ray.analyze(log, design, cluster="account", reference="a")
    assert list(result)[-1].p_value == pytest.approx(0.11, abs=0.01)
    assert result.verdicts()[["state", "in_doubt"]].to_numpy().tolist() == [["undecided", False]]


@EITHER
@pytest.mark.parametrize("lower_is_better", [False, True])
def test_a_real_effect_wins(design, lower_is_better):
    design = (design or {"policy": "unknown"}) | {"lower_is_better": lower_is_better}
    log = made_up(1000, "log-normal", lift=0.6).drop(columns="revenue")
    (verdict,) = sbi_ray.analyze(log, design, cluster="account", reference="a").verdicts().iloc
    assert (verdict.state, verdict.arm) == ("winner", "a" if lower_is_better else "b")
    assert not verdict.in_doubt


def test_the_design_is_checked_on_clusters_and_not_on_rows():
    log = made_up(1000, "equal").drop(columns="revenue")
    more_rows = pd.concat([log, log[log.arm == "b"]])
    assert not codes(analyze(more_rows))
    assert not codes(analyze(more_rows.drop(columns="batch")))
    fewer_clusters = more_rows[(more_rows.arm == "a") | (more_rows.account % 2 == 0)]
    for lost in (fewer_clusters, fewer_clusters.drop(columns="batch")):
        assert codes(analyze(lost)) & {"design_misfit", "sample_ratio_mismatch"}


@pytest.mark.parametrize("metric", ["converted", "revenue"])
def test_an_arm_of_zeros_is_compared_unless_it_is_too_small_to_tell(metric):
    def difference(*case, **more):
        log = made_up(*case, "log-normal", **more)
        log.loc[log.arm == "b", ["converted", "revenue"]] = 0
        *_, mean, row = (row for row in analyze(log, metric="revenue") if row.metric == metric)
        assert mean.lower == mean.estimate == 0 < mean.upper
        return row

    assert difference(300).upper < 0
    assert difference(300, split="1:9", rate=0.005).upper > 0


def test_clusters_that_all_agree_get_no_interval():
    log = made_up(30, "Pareto")
    rows = analyze(log.assign(fee=0.1), metric=["fee", "one=revenue/revenue"])
    assert {row.status for row in rows[3:]} == {"constant_outcomes"}


def test_a_rate_stays_between_its_bounds_and_mirrors():
    log = made_up(30, "Pareto", rate=0.03).drop(columns="revenue")
    rare, common = analyze(log), analyze(log.assign(converted=1 - log.converted))
    assert rare[0].lower == 0
    assert (1 - common[0].upper, 1 - common[0].lower) == pytest.approx((0, rare[0].upper))
    assert common[-1].p_value == pytest.approx(rare[-1].p_value)


def test_few_clusters_put_the_verdict_in_doubt():
    assert "few_clusters" in codes(analyze(made_up(29, "equal"), columns={"outcome": "converted"}))
    log = made_up(30, "equal").drop(columns="revenue")
    assert not codes(analyze(log))
    assert "few_clusters" in codes(analyze(log.assign(converted=log.account < 3)))
    assert analyze(log.assign(account=log.arm))[-1].status == "one_pull"


def test_a_running_experiment_gets_a_wider_sequence_and_covariates_say_they_are_unused():
    log = made_up(200, "equal")
    rows = analyze(log, None, interim=True, covariate="revenue")
    assert all(row.sequence_lower < row.lower < row.upper < row.sequence_upper for row in rows)
    assert "covariates_unused" in codes(rows)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ({"policy": "thompson"}, {}, "Leave the design out"),
        (
            {"policy": "thompson", "stop_above": 0.99, "planned_batches": [9] * 9},
            {},
            "and give --interim",
        ),
        (UNIFORM, {"method": "optimism"}, "the method optimism cannot"),
        (UNIFORM, {"grid": "0:1:5"}, "--grid cannot"),
        (UNIFORM, {"family": "bernoulli"}, "--family cannot"),
    ],
)
def test_what_is_unsound_is_refused(design, options, message):
    with pytest.raises(InputError, match=message):
        analyze(made_up(30, "equal").drop(columns="revenue"), design, **options)


def test_made_up_experiments_refuse_clusters():
    log = made_up(30, "equal").drop(columns="revenue")
    for command in (sbi_ray.calibrate, sbi_ray.plan):
        with pytest.raises(InputError, match="made-up experiments have no clusters"):
            command(UNIFORM, log=log, cluster="account")

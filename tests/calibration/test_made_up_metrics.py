"""Made-up experiments with further metrics have the truth that they claim."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from studies.skewed_shapes import LogNormal, Purchases

from sbi_ray.calibration.other_metrics import (
    for_stated_metrics,
    with_logged_metrics,
    with_stated_metrics,
)
from sbi_ray.calibration.profiles import with_profile
from sbi_ray.calibration.setups import fitted_setup, stated_setup
from sbi_ray.calibration.trials import calibrate, made_up
from sbi_ray.calibration.unit_rows import unit_tables
from sbi_ray.core.histogram import Histogram
from sbi_ray.designs import load_design
from sbi_ray.errors import InputError
from sbi_ray.inference.model.observed import Observed
from sbi_ray.inference.settings import Settings
from sbi_ray.logs import ReadOptions
from sbi_ray.request import read_log
from sbi_ray.simulation.families import ZeroInflated
from sbi_ray.simulation.scenario import Scenario
from sbi_ray.simulation.shapes import Rate, Tabled, score_with
from tests.support.commands import rows, sbi_ray
from tests.support.metric_logs import split_log

pytestmark = pytest.mark.slow

EVEN, THOMPSON = (load_design({"policy": name}) for name in ("uniform", "thompson"))
STATED = ["spend=2,3 sd=2 correlation=-0.4", "kept=0.3,0.4 correlation=0.3"]
AMOUNTS = ZeroInflated(np.tile([0.0, 1, 3], (2, 1)), np.tile([0.7, 0.2, 0.1], (2, 1)))


def setup_of(reward, design=EVEN, **schedule):
    setup = stated_setup(design, [0.3, 0.4], sds=[1] * (reward == "Gaussian"), **schedule)
    if reward == "amounts":
        return replace(setup, truth=Scenario(AMOUNTS, setup.truth.means))
    return setup


def units_of(setup, experiments=1):
    return pd.concat(table.to_pandas() for table in unit_tables(setup, 0, experiments))


def assert_means(log, column, expected):
    found = log.groupby("arm")[column]
    assert (np.abs(found.mean() - expected) < 4 * found.sem()).all()


@pytest.mark.parametrize(
    "shape",
    [
        Rate(),
        LogNormal(1.0),
        Purchases(np.array([5.0]), 1.0),
        Tabled((Histogram(np.array([0.0, 1, 4]), np.array([90.0, 6, 4])),)),
        Tabled((Histogram(np.array([1.0, 4]), np.array([6.0, 4])),)),
        Tabled((Histogram(np.array([-1.0, 0, 4]), np.array([3.0, 6, 4])),)),
    ],
)
def test_shapes_rise_with_the_score_and_have_their_means(shape):
    scores = score_with((np.arange(200_000)[::-1] + 0.5) / 200_000)
    values = shape.values(scores, np.zeros(len(scores), int), np.full(len(scores), 0.3))
    assert values.mean() == pytest.approx(0.3, rel=1e-3)
    assert np.diff(values).min() >= 0


@pytest.mark.parametrize("reward", ["binary", "Gaussian", "amounts"])
def test_units_have_the_stated_means_and_correlations(reward):
    log = units_of(with_stated_metrics(setup_of(reward, batches=[20] * 5 + [900]), STATED), 32)
    assert_means(log, "spend", [2, 3])
    assert_means(log, "kept", [0.3, 0.4])
    values = log[["outcome", "spend", "kept"]]
    within = values - values.groupby(log.arm).transform("mean").to_numpy()
    assert within.corr().outcome.tolist() == pytest.approx([1, -0.4, 0.3], abs=4 / len(log) ** 0.5)


def test_a_profile_moves_the_metrics_and_their_truth():
    setup = with_stated_metrics(setup_of("binary", batches=[4000, 12_000]), STATED)
    log = units_of(setup := with_profile(setup, "1,2", 0))
    assert_means(log[log.batch == 2], "spend", [4, 6])
    assert setup.true_means(16_000, "spend").tolist() == [3.5, 5.25]


@pytest.mark.parametrize(
    "plain",
    [
        setup_of(
            "binary", load_design({"policy": "thompson", "burn_in_units": 70}), batches=[50] * 4
        ),
        setup_of("amounts", THOMPSON, batches=[100] * 3),
        setup_of("Gaussian", load_design({"policy": "ucb"}), units=60),
    ],
)
def test_the_totals_are_those_of_the_unit_rows_and_leave_the_reward_alone(plain):
    setup = with_stated_metrics(plain, STATED)
    made, alone = (next(made_up(one, 0, 1, 0)) for one in (setup, plain))
    assert made.reward.sums.tolist() == alone.reward.sums.tolist()
    design = load_design(setup.design.to_mapping() | {"arms": list(setup.arms)})
    ((read, _),) = read_log(units_of(setup), design, None, ReadOptions(metric=("spend", "kept")))
    assert read.counts.tolist() == made.counts.tolist()
    assert read.co_moments == pytest.approx(made.co_moments)
    metrics = ((one.reward, *one.other_metrics) for one in (read, made))
    for found, expected in zip(*metrics, strict=True):
        assert found.sums == pytest.approx(expected.sums)
        assert found.squared_deviations == pytest.approx(expected.squared_deviations, abs=1e-9)


@pytest.mark.parametrize("drifting", [False, True])
def test_metrics_are_made_up_like_a_logs(drifting):
    log = split_log(2000).assign(batch=np.arange(4000) // 1000)
    log = log.assign(revenue=log.outcome * log.seconds)
    columns = ["revenue", "spend", "before"]
    ((experiment, _),) = read_log(log, EVEN, None, ReadOptions(metric=tuple(columns)))
    setup = fitted_setup(Observed.of(experiment, EVEN, "auto"), drifting)
    made = units_of(setup := with_logged_metrics(setup, experiment, ["before"]), 8)
    assert np.ptp(setup.true_means(4000, "before")) == 0
    assert_means(made, "revenue", log.groupby("arm").revenue.mean())
    assert made[columns].std().tolist() == pytest.approx(log[columns].std().tolist(), rel=0.04)
    found, expected = (one[["outcome", *columns]].corr().to_numpy() for one in (made, log))
    assert found == pytest.approx(expected, abs=0.07)  # no copula fits every pair exactly


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("spend", "write a name and means"),
        ("spend=1,2 spread=3", "write a name and means"),
        ("spend=1,2", "Add sd="),
        ("spend=1,2,3 sd=1", "there are 2 arms"),
        ("spend=nan sd=1", "finite"),
        ("spend=1 sd=0", "positive"),
        ("arm=0.5", "is taken"),
        ("spend=1 sd=1 correlation=0.95", "no further than 0.7"),
    ],
)
def test_a_metric_that_cannot_be_made_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        with_stated_metrics(setup_of("binary", batches=[10]), [text])


def test_a_covariate_must_be_alike_in_all_arms():
    setup = with_stated_metrics(setup_of("binary", batches=[10]), STATED)
    with pytest.raises(InputError, match="Give it one mean"):
        for_stated_metrics(Settings(covariate="spend"), setup)


def test_a_running_experiments_decisions_are_scored_without_a_search():
    setup = stated_setup(EVEN, [5.0] * 3, batches=[400] * 2, sds=[1])
    settings = Settings(reference="arm 1", interim=True, simulations=99)
    quick, full = (
        calibrate(setup, settings, 8, coverage_only=only, decisions=True)[-1]
        for only in (True, False)
    )
    assert quick.lift_coverage == full.lift_coverage == quick.leader_coverage == 1


def test_testing_the_truth_scores_decisions_as_finding_them_does():
    setup = stated_setup(EVEN, [5.0] * 3, batches=[400], sds=[1])
    settings = Settings(reference="arm 1", confidence_level=0.6, simulations=1999)
    quick, full = (
        pd.DataFrame(map(vars, calibrate(setup, settings, 64, coverage_only=only, decisions=True)))
        .filter(regex="lift|best|leader")
        .astype(float)
        .to_numpy()
        for only in (True, False)
    )
    assert np.isfinite(full).any(axis=0).tolist() == [True] * 7
    # Their experiments are the same, so they differ only where an end lies very near the truth.
    assert quick == pytest.approx(full, abs=2.5 / 64, nan_ok=True)


def test_a_simulated_logs_metrics_can_be_calibrated(tmp_path):
    (design := tmp_path / "design.toml").write_text('policy = "thompson"')
    stated = [f"--other={text}" for text in (*STATED, "before=1 sd=1 correlation=0.5")]
    log = tmp_path / "log.csv"
    sbi_ray(
        "simulate", "--design", design, "--means=0.3,0.4", "--batches=3x200", *stated, "--out", log
    )
    found = rows(
        *("calibrate", "--design", design, "--log", log, "--reference", "arm 1", "--coverage-only"),
        *("--metric=each=spend/kept", "--covariate=before", "--lower-is-better=each"),
        *("--method=envelope", "--experiments=4", "--simulations=99"),
    )
    assert [row["metric"] for row in found] == ["outcome"] * 3 + ["each"] * 3
    assert list(found[0]).index("metric") == list(found[0]).index("adjusted") + 1
    sums = pd.read_csv(log).groupby("arm").sum()
    truths = {row["arm"]: row["truth"] for row in found[3:5]}
    assert truths == pytest.approx((sums.spend / sums.kept).to_dict())
    assert [row["leader_coverage"] is not None for row in found] == [0, 0, 1, 0, 0, 0]

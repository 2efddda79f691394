"""An experiment's numbers agree with one another, and a fixed split's with the textbook's."""

import numpy as np
import pandas as pd
import pytest
import tea_tasting as tt
from hypothesis import given, settings
from hypothesis import strategies as st

import sbi_ray
from tests.support.commands import rows
from tests.support.disturbed import run_here

pytestmark = pytest.mark.slow

DESIGNS = [
    {"policy": "uniform"},
    {"policy": "thompson"},
    {"policy": "thompson", "floor": 0.1},
    {"policy": "thompson", "uniform_mix": 0.2, "lower_is_better": True},
    {"policy": "thompson", "uniform_mix": 0.2, "first_batch": {"arm 2": 3}},
    {"policy": "greedy"},
    {"policy": "explore_then_commit", "explore_batches": 2},
]


@settings(max_examples=60)
@given(
    design=st.sampled_from(DESIGNS),
    means=st.lists(st.sampled_from([0.01, 0.2, 0.21, 0.3]), min_size=2, max_size=4),
    size=st.sampled_from([40, 2000, 300_000]),
    profile=st.sampled_from([None, "weekends:-0.4", "ramp:0.8"]),
    drift=st.sampled_from(["auto", "adjust", "none"]),
    interim=st.booleans(),
    seed=st.integers(0, 10_000),
)
def test_the_numbers_add_up(design, means, size, profile, drift, interim, seed):
    log = sbi_ray.simulate(
        design, means=means, batches=[size] * 6, drift_profile=profile, seed=seed
    )
    interim &= design["policy"] != "explore_then_commit"
    arms = [f"arm {number + 1}" for number in range(len(means))]
    options = {"drift": drift, "interim": interim, "simulations": 100, "cumulative": False}
    result = sbi_ray.analyze(
        log, design | {"arms": arms}, reference="arm 1", method="envelope,batched_ols", **options
    )
    for method in ("envelope", "batched_ols"):
        shown = [row for row in result if row.method == method and row.estimate is not None]
        mean = {row.arm: row for row in shown if row.reference is None}
        sign = -1 if design.get("lower_is_better") else 1
        best = max((sign * row.estimate for row in mean.values()), default=None)
        for row in shown:
            assert row.lower <= row.estimate <= row.upper
            if row.reference and {row.arm, row.reference} <= mean.keys():
                arm, reference = mean[row.arm].estimate, mean[row.reference].estimate
                assert row.estimate == arm - reference
                if row.lift is not None:
                    assert row.lift_lower <= row.lift == arm / reference - 1 <= row.lift_upper
                if len(mean) == len(arms) and not interim:
                    leads = sign * arm == best
                    assert leads or row.winner_lower is None
                    assert (
                        row.winner_lower is not None
                        or not leads
                        or arm
                        in {other.estimate for other in mean.values() if other.arm != row.arm}
                    )
        if len(mean) == len(arms):
            assert any(row.could_be_best for row in mean.values() if sign * row.estimate == best)


def test_a_difference_is_the_same_without_its_references_row():
    log = sbi_ray.simulate(DESIGNS[2], means=[0.2, 0.25, 0.22], batches="6x500")
    everything = sbi_ray.analyze(log, DESIGNS[2], reference="arm 1")
    _, alone = sbi_ray.analyze(log, DESIGNS[2], reference="arm 1", arm="arm 2")
    assert alone == everything[3]


@pytest.fixture(scope="module")
def users():
    """An even split over a week whose weekend is poor."""
    rng, size = np.random.default_rng(0), 40_000
    day, treated, keenness = (
        np.arange(size) * 7 // size,
        rng.random(size) < 0.5,
        rng.gamma(4, 0.25, size),
    )
    level = keenness * (1 + 0.06 * treated) * np.where(day < 2, 0.7, 1)
    sessions = 1 + rng.poisson(2 * keenness)
    return pd.DataFrame(
        {
            "day": day,
            "arm": np.where(treated, "b", "a"),
            "converted": (rng.random(size) < 0.2 * level).astype(int),
            "minutes": rng.normal(10 * level, 3),
            "minutes_before": rng.normal(10 * keenness, 3),
            "sessions": sessions,
            "orders": rng.binomial(sessions, np.minimum(0.2 * level, 1)),
        }
    )


@pytest.mark.parametrize("method", ["envelope", "batched_ols"])
@pytest.mark.parametrize(
    ("options", "peer"),
    [
        ({}, tt.Mean("converted")),
        ({"metric": "minutes"}, tt.Mean("minutes")),
        ({"metric": "rate=orders/sessions"}, tt.RatioOfMeans("orders", "sessions")),
        (
            {"metric": "minutes", "covariate": "minutes_before"},
            tt.Mean("minutes", "minutes_before"),
        ),
    ],
    ids=["a rate", "a mean", "a ratio", "CUPED"],
)
def test_a_fixed_split_gets_tea_tastings_answer(users, method, options, peer):
    theirs = peer.analyze(users, "a", "b", variant="arm")
    columns = {"outcome": "converted"}
    *_, a, b, ours = sbi_ray.analyze(
        users, "uniform", reference="a", method=method, columns=columns, **options
    )
    width = theirs.effect_size_ci_upper - theirs.effect_size_ci_lower
    # CUPED's slope is fitted within arms here, and across them there.
    exactly = 0.01 * width if "covariate" in options else 1e-12
    assert (a.estimate, b.estimate, ours.estimate, ours.lift * a.estimate) == pytest.approx(
        (theirs.control, theirs.treatment, theirs.effect_size, theirs.effect_size), abs=exactly
    )
    # A formula differs by a quarter of a success, and by the null's own variance.
    share = 0.01 + 4 * (ours.monte_carlo_error or 0) / width
    assert (ours.lower, ours.upper) == pytest.approx(
        (theirs.effect_size_ci_lower, theirs.effect_size_ci_upper), abs=share * width
    )
    assert (ours.lift_lower, ours.lift_upper) == pytest.approx(
        (theirs.rel_effect_size_ci_lower, theirs.rel_effect_size_ci_upper),
        abs=share * width / theirs.control,
    )
    assert ours.drift == "none"


@pytest.mark.parametrize("order", ["converted", "arm", "minutes"])
def test_the_order_of_a_fixed_splits_rows_changes_nothing(users, order):
    def analysed(log):
        options = {
            "metric": "minutes",
            "covariate": "minutes_before",
            "columns": {"outcome": "converted"},
        }
        return sbi_ray.analyze(log, "uniform", reference="a", **options).to_pandas()

    undated = users.drop(columns="day")
    expected = analysed(undated)
    assert not expected["warnings"].any()
    pd.testing.assert_frame_equal(analysed(undated.sort_values(order)), expected, rtol=1e-6)
    pd.testing.assert_frame_equal(analysed(users), expected, rtol=1e-6)


def test_a_policys_name_stands_for_its_design(ray_address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = pd.DataFrame({"arm": ["a", "b"] * 200, "converted": [0, 1, 0, 0, 1, 1, 0, 1] * 50})
    log.to_csv("test.csv", index=False)
    with pytest.raises(sbi_ray.InputError, match="--design uniform is all"):
        sbi_ray.analyze("test.csv")
    expected = sbi_ray.analyze("test.csv", {"policy": "uniform"})
    assert rows("analyze", "test.csv", "--design", "uniform")[0]["lower"] == expected[0].lower
    (manifest := tmp_path / "m.toml").write_text(
        '[[experiments]]\nlog = "test.csv"\ndesign = "uniform"'
    )
    assert run_here(manifest, tmp_path / "out", ray_address).intervals() == list(expected)

    (tmp_path / "uniform").write_text('policy = "uniform"\narms = ["b", "a"]')
    assert sbi_ray.analyze("test.csv", "uniform")[0].arm == "b"  # a file of that name comes first

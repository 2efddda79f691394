"""Verdicts and checks where outcomes arrive late."""

import numpy as np
import pandas as pd
import pytest
from studies.event_logs import METRICS, Shop

import sbi_ray
from sbi_ray.designs import load_design
from sbi_ray.designs.late_outcomes import nearest_shares
from sbi_ray.designs.replay import replay
from tests.oracles import plain_rules
from tests.oracles.plain_join import plain_join
from tests.support.event_files import BOUGHT, REVENUE, at, read_one, write_events

pytestmark = pytest.mark.slow

THOMPSON = {"policy": "thompson", "uniform_mix": 0.1}
SLOW, FAST = [0.2, 0.2, 0.2, 0.2, 0.2], [0.8, 0.1, 0.05, 0.03, 0.02]
LATE = {"means": [0.05, 0.05], "batches": "10x20000", "delay": [SLOW, FAST]}


def codes(result):
    return {code for row in result for code in row.warning_codes}


def test_an_arm_that_only_converts_sooner_is_no_winner():
    log = sbi_ray.simulate("uniform", **LATE)
    naive = sbi_ray.analyze(log, "uniform", reference="arm 1").verdicts().iloc[0]
    assert (naive.state, naive.in_doubt) == ("winner", True)
    assert naive.text.startswith("In doubt (outcomes arrived late")
    waited = sbi_ray.analyze(log, "uniform", reference="arm 1", matures_after=4).verdicts().iloc[0]
    assert (waited.state, waited.in_doubt) == ("undecided", False)
    assert "80,000 of 200,000 units wait 4 batches for successes" in waited.text
    assert "late_outcomes" not in codes(sbi_ray.analyze(log, "uniform", matures_after=0))


@pytest.mark.parametrize("profile", [None, "ramp:-0.5", "weekends:-0.3", "step:-0.4", "novelty:1"])
def test_drift_is_not_taken_for_late_outcomes(profile):
    log = sbi_ray.simulate(
        "uniform", means=[0.05] * 2, batches="15x50000", drift_profile=profile, experiments=8
    )
    assert "late_outcomes" not in codes(sbi_ray.analyze(log, "uniform", method="batched_ols"))


def test_a_made_up_log_has_the_successes_that_have_arrived():
    log = sbi_ray.simulate("uniform", **LATE | {"batches": "6x2000000"})
    arrived = np.cumsum([SLOW, FAST], axis=1)[:, [4, 4, 3, 2, 1, 0]].T.ravel()
    assert np.abs(log.successes / log.trials - 0.05 * arrived).max() < 4 * np.sqrt(0.05 / 1e6)


def test_a_made_up_bandit_sees_only_what_has_arrived():
    log = sbi_ray.simulate(
        {"policy": "greedy"}, means=[0.9, 0.1], batches="5x1000", delay=[[0, 0, 1], [1]]
    )
    assert (log.trials[log.arm == "arm 1"][1:] / 1000).tolist() == [0, 0, 1, 1]


def test_the_mature_batches_cover_and_all_the_batches_do_not():
    def coverage(policy, **window):
        options = {"reference": "arm 1", "arm": "arm 2", "method": "envelope", "simulations": 199}
        design = policy if policy == "uniform" else THOMPSON | {"policy": policy}
        return sbi_ray.calibrate(
            design,
            **LATE,
            experiments=192,
            coverage_only=True,
            confidence_level=0.9,
            **options,
            **window,
        )[-1].coverage

    waited = [coverage(policy, matures_after=4) for policy in ("uniform", "thompson", "greedy")]
    assert min(waited) > 0.9 - 3 * np.sqrt(0.09 / 192) > coverage("uniform")


@pytest.mark.parametrize("policy", ["thompson", "greedy", "ucb"])
def test_the_design_check_allows_any_arrival_within_the_window(policy):
    design = THOMPSON | {"policy": policy}
    log = sbi_ray.simulate(design, **LATE | {"batches": "16x20000"}, experiments=10)
    assert codes(sbi_ray.analyze(log, design, method="batched_ols", matures_after=4)) <= {
        "units_waiting",
        "differences_vary",
    }
    wrong = sbi_ray.analyze(
        log, design | {"uniform_mix": 0.6}, method="batched_ols", matures_after=4
    )
    assert {"design_misfit" in row.warning_codes for row in wrong} == {True}


def shares_by_hand(assignments, events, design, metric, day):
    """What the design gives on that day, from all that it could see at its start."""
    start = at([day])[0]
    units = plain_join(
        assignments[assignments.assigned_at < start], events[events.ts < start], {"y": metric}
    )
    days = [rows for _, rows in units.groupby(units.assigned_at.dt.date)]
    arms = design["arms"]
    if design["policy"] == "growthbook":
        return plain_rules.growthbook_shares(
            [[rows.y[rows.arm == arm] for arm in arms] for rows in days], design
        )
    bandit = plain_rules.PlainBandit(design, arms, len(assignments), False)
    for rows in days:
        bandit.record(list(zip(rows.arm, rows.y, strict=True)))
    return bandit.shares()


@pytest.mark.parametrize(
    ("changes", "metric"),
    [
        ({}, BOUGHT),
        ({"delay_batches": 2}, BOUGHT),
        ({"window_batches": 3}, BOUGHT),
        ({"discount": 0.7}, BOUGHT),
        ({"model": "gaussian"}, REVENUE | {"cap": 60}),
        ({"policy": "growthbook", "uniform_mix": None}, REVENUE),
    ],
)
def test_with_events_the_design_is_replayed_on_what_it_could_see(tmp_path, changes, metric):
    shop = Shop(days=16, rates=(0.3, 0.3, 0.3), units_a_day=600)
    design = {name: value for name, value in (shop.design | changes).items() if value is not None}
    assignments, events = shop.tables(1)
    file = write_events(tmp_path, events, {"y": metric})
    experiment = read_one(assignments, design, events=file, reward="y")
    expected = [shares_by_hand(assignments, events, design, metric, day) for day in range(3, 8)]
    np.testing.assert_allclose(replay(load_design(design), experiment)[3:8], expected, atol=3e-3)


def test_the_true_shares_lie_within_the_bounds_for_unknown_arrivals():
    shop = Shop(days=24, units_a_day=4000)
    assignments, events = shop.tables(2)
    experiment = read_one(
        plain_join(assignments, events, {"bought": BOUGHT}), shop.design, matures_after="7d"
    )
    gaps = nearest_shares(load_design(shop.design), experiment) - experiment.counts / 4000
    assert np.abs(gaps).max() < 4 * np.sqrt(0.25 / 4000)


@pytest.fixture
def from_events(tmp_path):
    assignments, events = Shop(days=16).tables(0)
    events.to_parquet(tmp_path / "events.parquet")
    further = "".join(
        f'[metrics.{name}]\nevents = "events.parquet"\ntake = "count"\nwindow = "{window}"\n'
        for name, window in (("soon", "1d"), ("later", "10d"), ("never", "60d"))
    )
    (file := tmp_path / "events.toml").write_text(METRICS.format(events="events.parquet") + further)

    known = Shop().design

    def analyze(design=known, **options):
        options = {"columns": {"outcome": "bought"}, "reference": "control", "arm": "b"} | options
        return sbi_ray.analyze(assignments, design, events=file, period="day", **options)

    return analyze


def test_a_sound_bandit_fits_and_a_wrong_design_does_not(from_events):
    result = from_events()
    assert (codes(result) - {"costly_adjustment"}, "design_misfit" in result[0].checks_passed) == (
        {"units_waiting"},
        True,
    )
    assert "design_misfit" in codes(from_events(Shop().design | {"delay_batches": 3}))


def test_a_slower_metric_holds_back_no_other(from_events):
    alone, result = (
        from_events(),
        from_events(metric=["soon", "later", "never", "each=later/bought"]),
    )
    assert result[:2] == list(alone)
    rows = result.to_pandas().query("reference.notna()").set_index("metric")
    assert rows.n.soon > rows.n.bought > rows.n.later == rows.n.each > rows.n.never == 0
    assert rows.status.tolist() == ["ok", "ok", "ok", "immature", "ok"]
    for name in ("soon", "later"):  # as if it had been the reward, without the design
        as_reward = from_events(None, columns={"outcome": name})[-1]
        assert rows.loc[name, ["estimate", "lower", "upper"]].tolist() == pytest.approx(
            [as_reward.estimate, as_reward.lower, as_reward.upper]
        )
    assert not result.verdicts().in_doubt[0]
    assert "never" in result.to_html()


def test_a_guardrail_that_waits_is_not_yet_safe(from_events):
    result = from_events(
        columns={"outcome": "soon"}, design=None, arm=None, metric="never", margin="never=5%"
    )
    assert result.verdicts().state[0] == "winner"
    assert pd.isna(result.verdicts().action[0])
    assert "not yet known to be safe for never" in result.verdicts().text[0]


def test_a_metric_that_is_short_of_the_plan_is_judged_by_its_sequence(from_events):
    result = from_events(metric="later", planned_end="2026-03-09")
    assert [(row.metric, row.interim) for row in result[1::2]] == [
        ("bought", False),
        ("later", True),
    ]
    assert result[-1].sequence_lower < result[-1].lower


def test_before_any_window_has_closed_there_is_no_verdict(from_events):
    result = from_events(as_of="2026-03-08", arm=None, metric="soon")
    assert {row.status for row in result if row.metric == "bought"} == {"immature"}
    assert {row.status for row in result if row.metric == "soon"} == {"ok"}
    verdict = result.verdicts().iloc[0]
    assert (verdict.state, verdict.in_doubt) == ("undecided", False)
    assert verdict.text.startswith("No verdict yet on bought")
    assert "Means over time" not in result.to_html()


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"as_of": "2026-03-11"}, "Say how long"),
        ({"matures_after": "4d", "as_of": "2027-03-11"}, "Give --as-of"),
    ],
)
def test_a_time_of_completeness_does_not_hide_late_outcomes(options, remedy):
    log = sbi_ray.simulate("uniform", **LATE)
    log["batch"] = log.batch.map("2026-03-{:02}".format)
    assert remedy in " ".join(sbi_ray.analyze(log, "uniform", **options)[0].warnings)


def test_what_is_not_mature_cannot_be_tested_or_taken_as_the_truth():
    log = sbi_ray.simulate("uniform", **LATE)
    with pytest.raises(sbi_ray.InputError, match="not yet mature"):
        sbi_ray.test(log, "uniform", arm="arm 1", null=0.05, matures_after=10)
    with pytest.raises(sbi_ray.InputError, match="no batch is mature"):
        sbi_ray.calibrate("uniform", log=log, matures_after=10)


def test_an_arm_that_came_while_the_others_wait_is_immature():
    log = sbi_ray.simulate("uniform", means=[0.05] * 3, batches="8x3000").query(
        "arm != 'arm 3' or batch > 5"
    )
    result = sbi_ray.analyze(log, matures_after=4)
    assert [row.status for row in result] == ["ok", "ok", "immature"]
    assert result.verdicts().text[0].startswith("No clear winner")

"""What to do about a running experiment, and its guardrails."""

import math
from datetime import date, timedelta

import numpy as np
import pytest
from scipy import stats

import sbi_ray
from tests.support.commands import sbi_ray as command
from tests.support.running_logs import EVEN, START, daily_totals, shop

pytestmark = pytest.mark.slow

LAST_DAY = START + timedelta(13)


def analyzed(log, design=EVEN, **options):
    return sbi_ray.analyze(log, design, reference="control", progress=False, **options)


def verdict(log, **options):
    return analyzed(log, **options).verdicts().iloc[0]


@pytest.mark.parametrize(
    ("days", "rate", "action", "opening"),
    [
        (7, 0.07, "ship", "Stop and ship. b wins"),
        (7, 0.03, "harm", "Stop, as it does harm. control, the reference, wins"),
        (7, 0.055, "go_on", "Go on. No winner yet"),
        (12, 0.0505, "unlikely", "Unlikely to settle by its planned end. No winner yet"),
    ],
)
def test_a_running_experiment_gets_one_of_four_verdicts(days, rate, action, opening):
    found = verdict(daily_totals(days, control=0.05, b=rate), planned_end=LAST_DAY)
    assert found.action == action
    assert found.text.startswith(opening)


def test_the_wait_is_how_long_the_same_lift_takes_to_show():
    def after(days):
        return analyzed(daily_totals(days, control=0.05, b=0.057), interim=True)

    first = next(day for day in range(4, 40) if after(day).verdicts().action[0] == "ship")
    early = after(4)
    assert early[0].wait_unit == "day"
    assert early[0].wait_needed == pytest.approx(first - 4, abs=1.5)
    assert f"about {math.ceil(early[0].wait_needed)} more days" in early.verdicts().text[0]


def test_the_chance_to_settle_is_that_of_the_posterior_s_futures():
    row = analyzed(daily_totals(7, control=0.05, b=0.054), planned_end=LAST_DAY)[-1]
    rng, error = np.random.default_rng(1), math.sqrt(2 * 0.052 * 0.948 / 14_000)
    second_week = rng.normal(rng.normal(0.004, error, 100_000), error)
    settled = (0.004 + second_week) / 2 > stats.norm.isf(0.025) * error / math.sqrt(2)
    assert row.chance_to_settle == pytest.approx(settled.mean(), abs=0.02)


def test_a_planned_end_sharpens_the_sequence_and_says_when_it_has_ended():
    def last_row(days, **options):
        return analyzed(daily_totals(days, control=0.05, b=0.055), **options)[-1]

    planned, far_off = (last_row(13, planned_end=day) for day in (LAST_DAY, "2025-06-01"))
    unplanned = last_row(13, interim=True)
    assert far_off.sequence_lower < unplanned.sequence_lower < planned.sequence_lower
    assert planned.sequence_lower < planned.lower
    assert not last_row(14, planned_end=LAST_DAY).interim


def test_one_that_was_stopped_keeps_its_sequence_and_is_not_told_to_go_on():
    log = daily_totals(7, control=0.05, b=0.055)
    stopped, running = analyzed(log, stopped=True), analyzed(log, interim=True)
    assert stopped[-1].sequence_lower == running[-1].sequence_lower
    assert "stopped_early" in stopped[-1].warning_codes
    assert stopped.verdicts().action.isna().all()
    assert stopped.verdicts().text[0].startswith("No clear winner")


def test_a_winner_in_doubt_is_not_shipped():
    log = daily_totals(7, control=0.05, b=0.07)
    log.loc[log.arm == "b", "trials"] = 1800
    found = verdict(log, interim=True)
    assert (found.state, found.in_doubt, found.action) == ("winner", True, "go_on")


@pytest.mark.parametrize("interim", [False, True])
@pytest.mark.parametrize(
    ("lift", "buyers", "lower_is_better", "action", "words"),
    [
        (-0.01, 0.99, False, "ship", "revenue is safe, within its margin of 2%"),
        (-0.05, 0.99, False, "harm", "revenue is harmed, beyond its margin of 2%"),
        (0.0, 0.2, False, None, "not yet known whether revenue stays within its margin of 2%"),
        (-0.05, 0.99, True, "ship", "revenue is safe"),
        (0.05, 0.99, True, "harm", "revenue is harmed"),
    ],
)
def test_only_a_winner_with_safe_guardrails_is_shipped(
    lift, buyers, lower_is_better, action, words, interim
):
    options = {"interim": interim, "lower_is_better": ["revenue"] * lower_is_better}
    found = verdict(shop(lift, buyers), metric="revenue", margin="revenue=2%", **options)
    assert (found.state, found.arm) == ("winner", "b")
    assert (found.action if isinstance(found.action, str) else None) == (
        action or ("go_on" if interim else None)
    )
    assert words in found.text


def test_without_a_margin_a_large_possible_loss_is_named():
    assert "but it could be 2" in verdict(shop(0, 0.01), metric="revenue").text


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"margin": "revenue=2"}, "such as revenue=2%"),
        ({"margin": "revenue=-2%"}, "such as revenue=2%"),
        ({"margin": "revenu=2%"}, "Add it with --metric"),
        ({"planned_end": "soon"}, "like 2025-01-31"),
        ({"planned_end": "2024-01-01"}, "lies before its first batch"),
        ({"stopped": True, "interim": False}, "contradict"),
    ],
)
def test_bad_options_name_their_remedy(options, remedy):
    with pytest.raises(sbi_ray.InputError, match=remedy):
        analyzed(shop(0, 0.5, days=2), metric="revenue", **options)


def test_a_planned_end_needs_dates():
    log = daily_totals(2, control=0.05, b=0.05).drop(columns="date").assign(batch=[1, 1, 2, 2])
    with pytest.raises(sbi_ray.InputError, match="planned_batches"):
        analyzed(log, planned_end=LAST_DAY)


def test_analyze_only_mentions_that_a_log_ends_about_now(tmp_path):
    def printed(start, *options):
        daily_totals(3, start, control=0.05, b=0.06).to_csv(tmp_path / "log.csv", index=False)
        return command("analyze", tmp_path / "log.csv", "--design", "uniform", *options)

    recent = date.today() - timedelta(3)
    old, new = printed(START), printed(recent)
    assert old.stdout == new.stdout
    assert "give --interim" in new.stderr
    assert "give --interim" not in old.stderr + printed(recent, "--final").stderr

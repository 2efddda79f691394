"""The verdict, from rows to sentences."""

import math
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbi_ray
from sbi_ray import Interval
from sbi_ray.core.interval import notices_of
from sbi_ray.inference.results.verdict import verdict_of
from sbi_ray.report.outline import Outline, stored_outlines
from sbi_ray.report.tables import by_experiment
from sbi_ray.report.wording import statement
from sbi_ray.request import prepare
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.store import open_store
from tests.support.experiments import BALANCED, one_batch


def row(arm, lower, upper, reference=None, **others):
    middle = None if lower is None else (lower + upper) / 2
    found = (9, middle, middle, lower, upper, None, 0.9, "ok")
    others = {"metric": "clicks", "lower_is_better": False} | others
    return Interval("x", others.pop("method", "envelope"), arm, reference, *found, **others)


def means(shown, running, **others):
    return [row(arm, 0, 1, could_be_best=arm in running, **others) for arm in shown]


def versus(arm, lower, upper, picked=None, **others):
    """Against A, whose mean is 0.1."""
    lifts = {"lift": 5 * (lower + upper), "lift_lower": 10 * lower, "lift_upper": 10 * upper}
    winner = {} if picked is None else {"winner_lower": picked, "winner_upper": upper}
    return row(arm, lower, upper, "A", **lifts | winner | others)


def said(rows, arms="ABC"):
    found = statement(verdict_of(rows, arms), {"clicks"})
    return " ".join([f"[{found.label}]", found.headline, *found.details])


WIN = [*means("ABC", "B"), versus("B", 0.004, 0.02, picked=0.004), versus("C", -0.01, 0.01)]
WINS = "B wins on clicks, at +12% (+4% to +20%) against A"


def test_a_winner_comes_with_its_lift():
    assert said(WIN) == f"[Winner] {WINS}."


def test_only_the_arm_under_discussion_harms_a_metric():
    def revenue(b, c, **others):
        others |= {"metric": "revenue", "method": "batched_ols"}
        return said([*WIN, versus("B", *b, **others), versus("C", *c, **others)])

    fell, open_ = (-0.03, -0.01), (-0.03, 0.01)
    assert revenue(open_, fell) == (
        f"[Winner] {WINS}. With B, there is no evidence that revenue got worse, "
        "but it could be 30% worse: -10% (-30% to +10%)."
    )
    assert f"[Winner, at a cost] {WINS}, but it makes revenue worse." in revenue(fell, open_)
    assert "revenue got better: -20%" in revenue(fell, open_, lower_is_better=True)


def test_being_alone_in_the_one_sided_set_is_not_yet_a_win():
    text = said([*means("AB", "B"), versus("B", -0.001, 0.021, picked=-0.001)], "AB")
    assert text.startswith("[No clear winner] No clear winner on clicks: only B is left")
    assert "does not clearly differ from A: +10% (-1% to +21%)" in text
    assert "wins" not in said(means("AB", "B"), "AB")


def test_a_picked_leader_is_judged_by_the_wider_interval():
    def leader(picked):
        return said([*means("ABC", "BC"), versus("B", 0.004, 0.02, picked), WIN[-1]])

    assert "B and C are still in the running. B leads, and is better than A" in leader(0.001)
    assert "the difference is +0.10 to +2.00 points" in leader(0.001)
    assert "better" not in leader(-0.001)
    assert "is allowed for: -0.10 to +2.00 points" in leader(-0.001)


def test_the_reference_can_win():
    rows = [*means("ABC", "A"), versus("B", -0.02, -0.01), versus("C", -0.02, -0.01)]
    assert said(rows).startswith("[Winner] A, the reference, wins on clicks.")
    assert "wins" not in said([*rows[:-1], versus("C", -0.02, 0.001)])


def test_no_winner_is_named_from_part_of_the_set():
    text = said([*means("B", "B"), WIN[3]])
    assert text.startswith("[Comparison only] On clicks, B is better than A: +12%")
    assert "only some of the arms" in text
    assert "wins" not in said(means("A", "A"), "A")


def test_a_running_experiment_is_judged_by_its_sequence():
    peek = {"interim": True, "sequence_lower": -0.01, "sequence_upper": 0.03, "lift_lower": None}
    text = said([*means("AB", "B", interim=True), versus("B", 0.004, 0.02, **peek)], "AB")
    assert text.startswith("[No winner yet]")
    assert "does not clearly differ from A: +1.20 points (-1.00 to +3.00)" in text


@pytest.mark.parametrize("lift", [{"lift_upper": math.inf}, {"lift_lower": -0.01}])
def test_the_difference_stands_in_for_a_lift_that_says_less(lift):
    rows = [*WIN[:3], replace(WIN[3], **lift), WIN[4]]
    assert "at +1.20 points (+0.40 to +2.00) against A" in said(rows)


def test_rounding_keeps_an_end_on_its_side_of_zero():
    assert "(-0.02% to +20%)" in said([*means("B", "B"), versus("B", -0.00002, 0.02)])


def test_a_warning_undermines_unless_it_is_known_to_inform():
    def warned(warning, *codes):
        return said([replace(WIN[0], warnings=(warning,), warning_codes=codes), *WIN[1:]])

    assert warned("Never seen before.").startswith("[In doubt] In doubt (see the warnings): ")
    assert warned("The experiment is still running.", "few_units").startswith("[In doubt]")
    for code in ("no_covariances", "worst_case_ratio", "covariates_unused"):
        assert warned("In any words.", code) == said(WIN)

    batch = one_batch(a=(20, 90), b=(40, 90))
    running = sbi_ray.analyze(pd.concat([batch, batch.assign(batch=2)]), interim=True)
    assert [one.casts_doubt for one in notices_of(running[0])] == [False, False]
    assert [one.casts_doubt for one in notices_of(sbi_ray.analyze(batch)[0])] == [True]


@pytest.mark.parametrize("winner", ["Control Page", "New Page"])
def test_a_doubt_leaves_names_as_they_were_typed(winner):
    arms, sign = ["Control Page", "New Page"], 1 if winner == "New Page" else -1
    difference = row(arms[1], *sorted([sign * 0.1, sign * 0.2]), arms[0], warnings=("Unknown.",))
    assert f"): {winner}" in said([*means(arms, [winner]), difference], arms)


def test_the_first_releases_rows_say_neither_better_nor_winner():
    run = StoredRun(open_store(str(Path(__file__).parents[1] / "storage/released/format-1")))
    outlines = stored_outlines(run.experiments())
    for rows in by_experiment(run.intervals()):
        text = said(rows, outlines[rows[0].experiment].arms)
        assert "No winner is named" in text
        assert not any(word in text for word in ("wins", "better", "worse", "leads"))
    old = [row("A", 0, 1), row("B", 0, 1), row("B", 0.01, 0.03, "A", lower_is_better=None)]
    assert "B is higher than A: +2.00 points" in said(old, "AB")


def test_a_ratio_is_no_rate_even_under_a_binary_columns_name():
    log = pd.DataFrame({"arm": ["a", "b"] * 4, "outcome": [0, 0, 1, 1] * 2, "n_visits": 2})
    log["paid"] = log["back"] = log["outcome"]
    asked = ["back", "paid=paid/n_visits"]
    (analysis,) = prepare(log, BALANCED, None, metric=asked, method="wald").analyses
    assert Outline.of(analysis.experiment, asked).rates == {"outcome", "back"}


ENDS = st.sampled_from([-math.inf, -2.0, -1.0, 0.0, 1.0, 2.0, math.inf])
SPANS = st.lists(ENDS, min_size=2, max_size=2, unique=True).map(sorted) | st.just([None, None])
CLEAR_SPANS = st.sampled_from([[1.0, 2.0], [-2.0, -1.0], [2.0, 3.0], [-3.0, -2.0], [0.0, 1.0]])


@st.composite
def experiments(draw, clear=None):
    """With `clear`, the arms that could be best, intervals are such that a winner is likely."""
    shown = draw(st.sampled_from(["ABC", "ABC", "AB", "B", "BC"]))
    compared, interim, recorded = (draw(st.booleans()) for _ in range(3))
    running = draw(st.sampled_from(["A", "B", "B", "AB", "BC", "ABC"]))
    if clear:
        shown, running, compared, recorded = "ABC", clear, True, True
    spans = CLEAR_SPANS if clear else SPANS
    leader, rows = draw(st.sampled_from(running)), []
    for metric in ("clicks", "revenue")[: 1 + recorded]:
        shared = {"metric": metric, "interim": interim}
        shared["lower_is_better"] = draw(st.booleans()) if recorded else None
        targets = [(arm, None) for arm in shown]
        for arm, reference in targets + [(arm, "A") for arm in shown if compared and arm != "A"]:
            fixed, sequence = draw(spans), draw(spans) if interim else [None, None]
            own = {"sequence_lower": sequence[0], "sequence_upper": sequence[1]}
            lower, upper = sequence if interim else fixed
            if recorded and metric == "clicks" and reference is None:
                own["could_be_best"] = arm in running
            elif recorded and metric == "clicks" and arm == leader and lower is not None:
                more = draw(st.sampled_from([0, 1.5]))
                own |= {"winner_lower": lower - more, "winner_upper": upper + more}
            own["warnings"] = ("Odd.",) * (draw(st.integers(0, 20)) == 7)
            rows.append(replace(row(arm, *fixed, reference, **shared, **own), estimate=None))
    return rows


def shows(rows, arm, metric, good):
    """Whether every interval that may be acted on lies wholly on the good, or the bad, side."""
    (one,) = (r for r in rows if (r.arm, r.metric, r.reference) == (arm, metric, "A"))
    ends = [one.sequence_lower, one.sequence_upper] if one.interim else [one.lower, one.upper]
    ends += [end for end in (one.winner_lower, one.winner_upper) if end is not None]
    sign = 1 if good != one.lower_is_better else -1
    return one.lower_is_better is not None and all(end and sign * end > 0 for end in ends)


def test_a_verdict_never_claims_what_the_intervals_do_not():
    texts = []
    for clear in (None, "A", "B", "BC"):

        @settings(max_examples=150 if clear else 300, deadline=None)
        @given(experiments(clear))
        def check(rows):
            texts.append(justified_verdict(rows))

        check()
    claims = ("B wins", "A, the reference, wins", "B leads, and is better", "B is better")
    claims += ("B is worse", "With B, revenue got worse", "With B, there is no evidence")
    assert [claim for claim in claims if not any(claim in text for text in texts)] == []


def justified_verdict(rows):
    text, compared = said(rows), {one.arm for one in rows if one.reference}
    best = {one.arm: one.could_be_best for one in rows[::-1] if one.could_be_best is not None}
    for arm in "ABC":
        if f"{arm} wins" in text or f"{arm}, the reference, wins" in text:
            assert best == {one: one == arm for one in "ABC"}
            rivals = [arm] if arm != "A" else compared
            assert not compared or all(shows(rows, one, "clicks", arm != "A") for one in rivals)
        for word, good in (("better", True), ("worse", False)):
            if f"{arm} is {word}" in text or f"{arm} leads, and is {word}" in text:
                assert shows(rows, arm, "clicks", good)
            if f"With {arm}, revenue got {word}" in text:
                assert shows(rows, arm, "revenue", good)
        if f"With {arm}, there is no evidence" in text:
            assert not shows(rows, arm, "revenue", good=False)
    if any(one.warnings for one in rows if one.metric == "clicks"):
        assert text.startswith("[In doubt] In doubt")
    assert ("makes revenue worse" in text) == (", revenue got worse" in text)
    assert not any(word in text for word in ("None", "nan", "no worse"))
    return text

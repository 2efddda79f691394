"""A verdict in plain sentences."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from sbi_ray.core.interval import Interval, notices_of
from sbi_ray.core.notices import Code, in_prose
from sbi_ray.inference.model.answer import IMMATURE
from sbi_ray.inference.results.verdict import (
    Verdict,
    clear_of_the_rest,
    deciding_ends,
    guardrail_of,
    picked_ends,
    side,
    standing,
)
from sbi_ray.report.advice import LABELS, guardrail_text, possible_loss, waiting
from sbi_ray.report.causes import cause_of
from sbi_ray.report.escaping import for_terminal
from sbi_ray.report.rounding import Scale, lift_text

_MOST_LISTED, _MOST_SEGMENTS = 6, 3
_ALLOWANCE = "Allowing for its having been picked as the leader, the difference is "
_RELATIONS = {
    "better": "is better than",
    "worse": "is worse than",
    "higher": "is higher than",
    "lower": "is lower than",
    "unclear": "does not clearly differ from",
    "unknown": "cannot be compared with",
}
_EFFECTS = {
    "better": "{} got better",
    "worse": "{} got worse",
    "higher": "{} rose",
    "lower": "{} fell",
    "unclear": "there is no evidence that {} got worse",
    "unknown": "the effect on {} is unknown",
}


class Statement(NamedTuple):
    tone: str  # win, harm, doubt or open
    label: str
    headline: str
    details: list[str]


def statement(verdict: Verdict, rates: Collection[str]) -> Statement:
    """`rates` are the metrics that are shown as percentages."""
    finding = _ranking if verdict.ranks_all_arms else _comparison_only
    headline, *details = finding(verdict, rates)
    if _is_immature(verdict):
        headline, details = (
            f"No verdict yet on {_reward(verdict)}, as outcomes are still arriving",
            [],
        )
    if verdict.harmed:
        won = verdict.harmed[0].arm == verdict.winner
        headline += f", but {harm(verdict, 'it')}" if won else f". {harm(verdict)}"
    elif unsure := [row.metric for row in verdict.guardrails if guardrail_of(row) == "unknown"]:
        caveat = f", but it is not yet known to be safe for {listed(unsure)}"
        headline += caveat if verdict.winner else ""
    advice = LABELS[verdict.action] if verdict.action and verdict.is_running else None
    details[:0] = filter(None, [advice if verdict.doubts else None, waiting(verdict)])
    if advice and not verdict.doubts:
        headline = f"{advice}. {headline}"
    if verdict.doubts:
        headline = f"In doubt ({cause_of(verdict.doubts)}): {_uncapitalised(headline, verdict)}"
    for row in sorted(verdict.other_metrics, key=lambda row: standing(row) != "worse"):
        effect = _EFFECTS[standing(row)].format(row.metric)
        caveat = possible_loss(row) if standing(row) == "unclear" else ""
        effect = effect + caveat if row.margin is None else guardrail_text(row)
        effect += ", as its outcomes are still arriving" * (row.status == IMMATURE)
        details.append(f"With {row.arm}, {effect}{_after_colon(amount(row, rates))}")
    details += _segments(verdict, rates)
    if not verdict.differences and len(verdict.means) > 1:
        details.append("Name a reference arm to get lifts and differences")
    notices = notices_of(verdict.means[0])
    details += [one.text[:-1] for one in notices if one.code == Code.UNITS_WAITING]
    if verdict.means[0].interim and not _is_immature(verdict):
        state = "was stopped early" if _was_stopped(verdict) else "is still running"
        details.append(f"The experiment {state}, so this rests on confidence sequences")
    headline, *details = (for_terminal(f"{one}.") for one in (headline, *details))
    return Statement(*_badge(verdict), headline, details)


def harm(verdict: Verdict, subject: str | None = None) -> str:
    metrics = listed([row.metric for row in verdict.harmed])
    return f"{subject or verdict.harmed[0].arm} makes {metrics} worse"


def _segments(verdict: Verdict, rates: Collection[str]) -> Iterator[str]:
    """Only those that stand out, as one that merely looks good would be picked by chance."""
    column = verdict.segments and (verdict.segments[0].segment or "").partition("=")[0]
    if any(Code.SEGMENT_CHANGED in row.warning_codes for row in verdict.segments[:1]):
        yield f"The arms differ in their mix of {column}, so its segments were not compared"
    apart = [row for row in verdict.segments if row.stands_out]
    for arm in list(dict.fromkeys(row.arm for row in apart))[:_MOST_SEGMENTS]:
        shown = [f"{amount(row, rates)} with {row.segment}" for row in apart if row.arm == arm]
        yield f"The effect of {arm} differs by {column}: {listed(shown)}"


def _uncapitalised(sentence: str, verdict: Verdict) -> str:
    """The sentence as a clause. An arm's name stays as it was typed, whatever follows it."""
    named = sentence.startswith(tuple(row.arm for row in verdict.means))
    return sentence if named else sentence[0].lower() + sentence[1:]


def _badge(verdict: Verdict) -> tuple[str, str]:
    if verdict.doubts:
        return "doubt", "In doubt"
    if verdict.action and verdict.is_running:
        tone = {"ship": "win", "harm": "harm"}.get(verdict.action, "open")
        return tone, LABELS[verdict.action].removesuffix(" by its planned end")
    if verdict.winner is not None and verdict.action is None:
        return "open", "Winner, not yet safe"
    if verdict.winner is not None:
        costly = any(row.arm == verdict.winner for row in verdict.harmed)
        return ("harm", "Winner, at a cost") if costly else ("win", "Winner")
    label = _no_winner(verdict) if verdict.ranks_all_arms else "Comparison only"
    return ("harm", f"{label}, and harm found") if verdict.harmed else ("open", label)


def _no_winner(verdict: Verdict) -> str:
    may_come = verdict.means[0].interim and not _was_stopped(verdict)
    return "No winner yet" if may_come or _is_immature(verdict) else "No clear winner"


def _is_immature(verdict: Verdict) -> bool:
    return all(row.status == IMMATURE for row in verdict.means)


def _was_stopped(verdict: Verdict) -> bool:
    return Code.STOPPED_EARLY in verdict.means[0].warning_codes


def _reward(verdict: Verdict) -> str:
    row = verdict.means[0]
    return row.metric + " (lower is better)" * bool(row.lower_is_better)


def _ranking(verdict: Verdict, rates: Collection[str]) -> Iterator[str]:
    """Where it is known of every arm whether it could be best."""
    reward, row, contenders = _reward(verdict), verdict.comparison, verdict.contenders or ()
    if verdict.winner is not None:
        if row and row.arm == verdict.winner:
            yield f"{row.arm} wins on {reward}, at {amount(row, rates)} against {row.reference}"
            yield from [_ALLOWANCE + picked_span(row, rates)] * bool(picked_ends(row))
            return
        yield verdict.winner + ", the reference," * bool(verdict.differences) + f" wins on {reward}"
    elif len(contenders) == 1:
        running = f"only {contenders[0]} is left in the running, but its lead is not clear"
        yield f"{_no_winner(verdict)} on {reward}: {running}"
    else:
        running = _arms(contenders, f" of the {len(verdict.means):,}")
        yield f"{_no_winner(verdict)} on {reward}: {running} are still in the running"
    if verdict.winner is None and verdict.leader is not None:
        if row and row.arm == verdict.leader:
            joint = "and" if standing(row) == "better" else "but"
            yield from _comparison(f"{row.arm} leads, {joint}", row, rates)
        elif verdict.differences:
            yield f"{verdict.leader}, the reference, leads"
    if row and row.arm != verdict.leader:
        yield from _comparison(row.arm, row, rates)
    if rest := _clear_differences(verdict):
        yield f"Taken one at a time, {rest}"


def _comparison_only(verdict: Verdict, rates: Collection[str]) -> Iterator[str]:
    reward, row = _reward(verdict), verdict.comparison
    rest = _clear_differences(verdict)
    if row:
        yield from _comparison(f"On {reward}, {row.arm}", row, rates)
        yield from [f"Taken one at a time, {rest}"] * bool(rest)
    elif rest:
        yield f"On {reward}, with each arm taken by itself, {rest}"
    elif verdict.differences:
        yield f"On {reward}, no arm shown clearly differs from {verdict.differences[0].reference}"
    elif len(verdict.means) == 1:
        yield f"Only {verdict.means[0].arm} is shown, so no arms are compared"
    else:
        extremes = [
            f"{arm} is clearly the {word}"
            for word, direction in (("highest", 1), ("lowest", -1))
            if (arm := clear_of_the_rest(verdict.means, direction)) is not None
        ]
        found = listed(extremes) or "none stands clear of the rest"
        yield f"Of the arms shown, {found} on {reward}"
    if verdict.contenders is None:
        yield "No winner is named, as this analysis did not test which arm is best"
    elif verdict.unshown:
        if out := [one.arm for one in verdict.means if not one.could_be_best]:
            yield f"{_arms(out)} {'is' if len(out) == 1 else 'are'} out of the running"
        yield "No winner is named, as only some of the arms were asked for"


def _comparison(subject: str, row: Interval, rates: Collection[str]) -> Iterator[str]:
    claim = f"{subject} {_RELATIONS[standing(row)]} {row.reference}"
    ends, picked = deciding_ends(row), picked_span(row, rates)
    if ends and side(*ends) and standing(row) == "unclear":
        yield f"{claim} once its having been picked as the leader is allowed for: {picked}"
        yield f"Without that allowance it would show {amount(row, rates)}"
        return
    yield claim + _after_colon(amount(row, rates))
    if picked:
        yield _ALLOWANCE + picked


def _clear_differences(verdict: Verdict) -> str:
    """Of the arms that are not under discussion."""
    rows, clauses = [row for row in verdict.differences if row is not verdict.comparison], []
    for kind in ("better", "higher", "worse", "lower"):
        if arms := [row.arm for row in rows if standing(row) == kind]:
            verb = "is" if len(arms) == 1 else "are"
            clauses.append(f"{_arms(arms)} {verb} {kind} than {rows[0].reference}")
    if clauses and len(rows) > _MOST_LISTED and not rows[0].simultaneous:
        return f"{', and '.join(clauses)}, though among so many that can happen by chance"
    return ", and ".join(clauses)


def _arms(names: Sequence[str], among: str = "") -> str:
    return listed(names) if len(names) <= _MOST_LISTED else f"{len(names):,}{among} arms"


def _after_colon(text: str) -> str:
    return text and f": {text}"


def picked_span(difference: Interval, rates: Collection[str]) -> str:
    rate, ends = difference.metric in rates, picked_ends(difference)
    return Scale.of(difference, rate).span(*ends) + " points" * rate if ends else ""


def amount(difference: Interval, rates: Collection[str]) -> str:
    """The lift, unless its interval is open or tells another story than the difference's."""
    ends, lower, upper = deciding_ends(difference), difference.lift_lower, difference.lift_upper
    if ends is None or lower is None or upper is None or not math.isfinite(upper - lower):
        return absolute(difference, rates)
    return (
        lift_text(difference) if side(lower, upper) == side(*ends) else absolute(difference, rates)
    )


def absolute(row: Interval, rates: Collection[str]) -> str:
    """The estimate, and the interval that may be acted on."""
    if (ends := deciding_ends(row)) is None:
        return ""
    scale = Scale.of(row, rate := row.metric in rates)
    points = " points" * (rate and row.reference is not None)
    if row.estimate is None or not ends[0] <= row.estimate <= ends[1]:  # a sequence has its own
        return scale.span(*ends) + points
    return f"{scale.number(row.estimate)}{points} ({scale.span(*ends)})"


def listed(names: Sequence[str]) -> str:
    if len(names) > _MOST_LISTED:
        names = [*names[: _MOST_LISTED - 1], f"{len(names) - _MOST_LISTED + 1:,} others"]
    return in_prose(names)

"""The report's table for each metric: every arm's value, and its change from the reference."""

from collections.abc import Collection, Sequence
from typing import Any

from sbi_ray.core.interval import Interval
from sbi_ray.inference.results.verdict import (
    Verdict,
    deciding_ends,
    deciding_rows,
    guardrail_of,
    standing,
)
from sbi_ray.report.charts import Axis
from sbi_ray.report.wording import absolute, amount, picked_span

_MARKS = {
    "better": "✓ better",
    "doubt": "? better, in doubt",
    "worse": "✕ worse",
    "higher": "↑ higher",
    "lower": "↓ lower",
    "unclear": "not clear",
    "unknown": "",
}
# The standing whose colour each takes, and its mark.
_GUARDRAILS = {
    "safe": ("higher", "✓ safe"),
    "harmed": ("worse", "✕ harmed"),
    "unknown": ("unclear", "not yet known"),
}
_DIRECTIONS = {True: "lower is better", False: "higher is better", None: ""}

Marks = tuple[float | None, float | None, float | None]  # an estimate and its ends


def scorecards(
    rows: Sequence[Interval], verdict: Verdict, rates: Collection[str]
) -> list[dict[str, Any]]:
    reference = verdict.differences[0].reference if verdict.differences else None

    def rank(mean: Interval) -> tuple[bool, bool, bool, float]:
        merit = (mean.estimate or 0) * (-1 if mean.lower_is_better else 1)
        return mean.arm != reference, mean.arm != verdict.leader, mean.estimate is None, -merit

    order = [mean.arm for mean in sorted(verdict.means, key=rank)]
    return [_card(of_metric, order, verdict, rates) for of_metric in deciding_rows(rows).values()]


def _marks(row: Interval, as_lift: bool) -> Marks:
    if as_lift:
        return row.lift, row.lift_lower, row.lift_upper
    lower, upper = deciding_ends(row) or (None, None)
    return row.estimate, lower, upper


def _role(mean: Interval, verdict: Verdict) -> str:
    if mean.arm == verdict.winner and mean.could_be_best:
        return "winner, in doubt" if verdict.doubts else "winner"
    return "could be best" if mean.could_be_best else ""


def _card(
    rows: list[Interval], order: list[str], verdict: Verdict, rates: Collection[str]
) -> dict[str, Any]:
    means = {row.arm: row for row in rows if row.reference is None}
    differences = {row.arm: row for row in rows if row.reference is not None}
    reference, rate = rows[-1].reference, rows[0].metric in rates
    answered = [row for row in differences.values() if deciding_ends(row)]
    as_lift = bool(answered) and all(row.lift is not None for row in answered)
    marks = {arm: _marks(row, as_lift) for arm, row in (differences or means).items()}
    axis = Axis.around(
        [*(x for of_arm in marks.values() for x in of_arm), 0 if differences else None]
    )

    def line(arm: str) -> dict[str, Any]:
        mean, row = means[arm], differences.get(arm)
        stands: str = standing(row) if row else "mean"
        if stands == "better" and verdict.doubts:
            stands = "doubt"
        mark = _MARKS[stands] if row else ""
        if row and row.margin is not None:
            stands, mark = _GUARDRAILS[guardrail_of(row)]
        dot, low, high = (None if x is None else axis.at(x) for x in marks.get(arm, (None,) * 3))
        return {
            "arm": arm,
            "role": _role(mean, verdict),
            "units": f"{mean.n:,}",
            "value": absolute(mean, rates) or mean.status.replace("_", " "),
            "change": (amount(row, rates) or "no interval") if row else "",
            "picked": picked_span(row, rates) if row else "",
            "standing": stands,
            "mark": mark,
            "bar": None if low is None or high is None else (low, high),
            "dot": dot,
        }

    percentages = as_lift or rate
    return {
        "metric": rows[0].metric,
        "direction": _DIRECTIONS[rows[0].lower_is_better],
        "value": "rate" if rate else "average",
        "reference": reference,
        "change": "lift" if as_lift else "change",
        "lines": list(map(line, order)),
        "ticks": axis.ticks(5, percentages, "%" if as_lift or (rate and not differences) else ""),
        "zero": axis.at(0) if differences else None,
    }

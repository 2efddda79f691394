"""An experiment's segments: in a sentence, in tables, and as a forest plot."""

from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from typing import Any

from sbi_ray.core.interval import Interval
from sbi_ray.core.notices import Code
from sbi_ray.inference.results.verdict import deciding_ends
from sbi_ray.report.charts import Axis
from sbi_ray.report.rounding import Scale, rounded_p_value
from sbi_ray.report.wording import absolute, amount


def segment_tables(rows: Sequence[Interval]) -> Iterator[list[Interval]]:
    """For each metric, its segments' differences by arm; or their means, without a reference."""
    segments = [row for row in rows if row.segment]
    shown = [row for row in segments if row.reference is not None] or segments
    metrics = list(dict.fromkeys(row.metric for row in shown))
    arms = list(dict.fromkeys(row.arm for row in shown))
    shown.sort(key=lambda row: (metrics.index(row.metric), arms.index(row.arm)))
    return (list(table) for _, table in groupby(shown, key=lambda row: row.metric))


def title_of(table: Sequence[Interval]) -> str:
    return f"{table[0].metric} by {(table[0].segment or '').partition('=')[0]} ({table[0].method})"


def segments_text(rows: Sequence[Interval]) -> str | None:
    """What the one test says, and how to read the segments' intervals."""
    if (first := next((row for row in rows if row.segment), None)) is None:
        return None
    caveat = "Each segment's interval holds by itself, so among many some miss."
    if Code.SEGMENT_CHANGED in first.warning_codes:
        return "The segments were not compared, as the arms seem to change who is in them."
    if first.segments_p_value is None:
        return f"Too few segments have enough outcomes to be compared. {caveat}"
    p_value = rounded_p_value(first.segments_p_value)
    found = p_value.replace("<", "< ") if "<" in p_value else f"= {p_value}"
    return f"Do the effects on {first.metric} differ between segments? p {found}. {caveat}"


def forests(rows: Sequence[Interval], rates: Collection[str]) -> list[dict[str, Any]]:
    return [_forest(table, rates) for table in segment_tables(rows)]


def _forest(table: Sequence[Interval], rates: Collection[str]) -> dict[str, Any]:
    first = table[0]
    is_difference, rate = first.reference is not None, first.metric in rates
    ends = [end for row in table for end in deciding_ends(row) or ()]
    axis = Axis.around([*ends, 0 if is_difference else None])

    def line(row: Interval) -> dict[str, Any]:
        ends = deciding_ends(row)
        return {
            "arm": row.arm,
            "segment": row.segment,
            "units": f"{row.n:,}",
            "value": absolute(row, rates) or row.status.replace("_", " "),
            "lift": amount(row, rates) if row.lift is not None else "",
            "stands_out": row.stands_out,
            "bar": ends and tuple(map(axis.at, ends)),
            "dot": None if row.estimate is None else axis.at(row.estimate),
        }

    return {
        "title": title_of(table),
        "value": f"against {first.reference}" if is_difference else "rate" if rate else "average",
        "lines": list(map(line, table)),
        "ticks": axis.ticks(5, rate, Scale.of(first, rate).suffix),
        "zero": axis.at(0) if is_difference else None,
    }

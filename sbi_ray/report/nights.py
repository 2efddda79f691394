"""The chart of an experiment's lift and its confidence sequence, night by night."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sbi_ray.inference.results.verdict import Verdict
from sbi_ray.report.charts import Axis

_MOST_TICKS = 5  # dates, on a narrow screen


def night_chart(nights: Sequence[Mapping[str, Any]], verdict: Verdict) -> dict[str, Any] | None:
    """For the arm under discussion, or else the best of the last night. None before two nights."""
    shown = [row for row in verdict.differences if row.lift is not None]
    if not shown:
        return None
    row = verdict.comparison or max(
        shown, key=lambda one: (one.lift or 0) * (-1) ** bool(one.lower_is_better)
    )
    same = (row.metric, row.arm, row.reference)
    looks = [one for one in nights if (one["metric"], one["arm"], one["reference"]) == same]
    if len(looks) < 2:
        return None
    # The first nights' sequences are huge, and would flatten the rest.
    later = looks[len(looks) // 3 :]
    ends = [look[end] for look in later for end in ("lift_lower", "lift_upper")]
    scale = Axis.around([0, *ends, *(look["lift"] for look in looks)])
    xs = [round(100 * (at + 1) / (len(looks) + 0.5), 1) for at in range(len(looks))]

    def height(value: float) -> float:
        return round(100 - scale.at(value), 1)

    bars = []
    for x, look in zip(xs, looks, strict=True):
        low, lift, high = (look[name] for name in ("lift_lower", "lift", "lift_upper"))
        title = f"{look['at']:%Y-%m-%d}: {lift:+.1%} ({low:+.1%} to {high:+.1%})"
        bars.append((x, height(low), height(lift), height(high), title))
    dates = [(x, f"{look['at']:%m-%d}") for x, look in zip(xs, looks, strict=True)]
    return {
        "title": f"{row.arm} against {row.reference}",
        "bars": bars,
        "zero": height(0),
        "levels": [(round(100 - y, 1), label) for y, label in scale.ticks(6, True, "%")],
        "ticks": dates[:: -math.ceil(len(dates) / _MOST_TICKS)],
    }

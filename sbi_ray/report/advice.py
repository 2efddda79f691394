"""What to do about an experiment, and how its guardrails stand, in words."""

import math

from sbi_ray.core.interval import Interval
from sbi_ray.inference.results.verdict import Action, Verdict, guardrail_of
from sbi_ray.report.rounding import percent

LABELS: dict[Action, str] = {
    "ship": "Stop and ship",
    "harm": "Stop, as it does harm",
    "go_on": "Go on",
    "unlikely": "Unlikely to settle by its planned end",
}
# Without a margin, a loss of this much that cannot be ruled out is worth a word.
_NOTABLE_LOSS = 0.1


def waiting(verdict: Verdict) -> str | None:
    """How long a running experiment still needs."""
    row = verdict.means[0]
    if verdict.action not in ("go_on", "unlikely") or row.wait_needed is None:
        return None
    what = "Its guardrails" if verdict.winner else "A lead of the present size"
    chance = row.chance_to_settle
    odds = "" if chance is None else f". The chance to settle by the planned end is {chance:.0%}"
    if math.isinf(row.wait_needed):
        return f"{what} would need many times the traffic so far{odds}"
    # Two digits are more than such a forecast is worth.
    count = max(math.ceil(float(f"{row.wait_needed:.2g}")), 1)
    ending = ("es" if row.wait_unit == "batch" else "s") * (count > 1)
    return f"{what} would need about {count:,} more {row.wait_unit}{ending}{odds}"


def guardrail_text(row: Interval) -> str:
    """The clause for a row that has a margin."""
    margin = f"its margin of {percent(row.margin or 0)}"
    return {
        "safe": f"{row.metric} is safe, within {margin}",
        "harmed": f"{row.metric} is harmed, beyond {margin}",
        "unknown": f"it is not yet known whether {row.metric} stays within {margin}",
    }[guardrail_of(row)]


def possible_loss(row: Interval) -> str:
    """For a row without a margin, which shows no clear change."""
    end = row.lift_upper if row.lower_is_better else row.lift_lower
    if end is None or (loss := end if row.lower_is_better else -end) < _NOTABLE_LOSS:
        return ""
    return f", but it could be {f'{loss:.0%}' if math.isfinite(loss) else 'far'} worse"

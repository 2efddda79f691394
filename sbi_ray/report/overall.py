"""What bandits earned, and what is said of a whole fleet at the top of its index."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sbi_ray.inference.results.luck import chance_of_a_winner
from sbi_ray.inference.results.verdict import Verdict
from sbi_ray.report.rounding import Scale, percent

_MOST_METRICS = 5


def earned_text(verdict: Verdict) -> str | None:
    row = verdict.means[0]
    if row.earned is None or row.earned_lower is None or row.earned_upper is None:
        return None
    amount = _amount(row.earned, row.earned_lower, row.earned_upper)
    verb = "saved" if row.lower_is_better else "earned"
    return f"Beside an even split of the same traffic, the bandit {verb} {amount} in {row.metric}."


def contribution(verdict: Verdict) -> dict[str, Any]:
    """An experiment's part in the fleet's figures, as plain values. One in doubt has none."""
    if verdict.doubts:
        return {}
    row = verdict.means[0]
    part: dict[str, Any] = {
        "won": verdict.winner is not None,
        "chance": chance_of_a_winner(verdict),
    }
    if row.earned is not None:
        part["earned"] = [
            row.metric,
            row.confidence_level,
            row.earned,
            row.earned_lower,
            row.earned_upper,
        ]
    return part


def fleet_texts(parts: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    if not (parts := [part for part in parts if part]):
        return
    winners, chance = (sum(part[key] for part in parts) for key in ("won", "chance"))
    if winners:
        expected = f"{chance:,.0f}" if chance >= 3 else f"{chance:.1g}"
        yield (
            f"Of the {len(parts):,} experiments that are not in doubt, {winners:,} "
            f"{'has' if winners == 1 else 'have'} a winner. If no arm were better than another, "
            f"chance alone would give about {expected}."
        )
    earnings = defaultdict(list)
    for metric, level, *figures in (part["earned"] for part in parts if "earned" in part):
        earnings[metric, level].append(figures)
    largest = sorted(earnings.items(), key=lambda item: -len(item[1]))[:_MOST_METRICS]
    for (metric, level), each in largest:
        total = sum(earned for earned, *_ in each)
        # The experiments' errors are independent.
        below, above = (math.hypot(*(one[end] - one[0] for one in each)) for end in (1, 2))
        yield (
            f"Beside even splits, {len(each):,} bandit{'s' * (len(each) > 1)} gained "
            f"{_amount(total, total - below, total + above)} in {metric}, at {percent(level)}."
        )


def _amount(estimate: float, lower: float, upper: float) -> str:
    scale = Scale.to_tenths_of(lower, upper)
    return f"{scale.number(estimate)} ({scale.span(lower, upper)})"

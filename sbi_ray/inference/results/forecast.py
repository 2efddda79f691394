"""How long a running experiment still needs, if its effects stay as they seem now."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from sbi_ray.core.interval import Interval
from sbi_ray.inference.analysis import SEQUENCE, Analysis
from sbi_ray.inference.model.estimands import Difference
from sbi_ray.inference.results.verdict import Verdict, guardrail_of, verdict_of
from sbi_ray.numerics.normal import probit, upper_tail


def forecast_columns(analysis: Analysis, rows: Sequence[Interval]) -> dict[str, Any]:
    """The same for all of an experiment's rows."""
    if not analysis.observed.interim or analysis.settings.stopped:
        return {}
    timetable, verdict = analysis.timetables[0], verdict_of(rows, analysis.experiment.arms)
    columns: dict[str, Any] = {"wait_unit": timetable.unit}
    if (reach := min(_reaches(analysis, verdict), default=1)) >= 1:
        return columns
    growth, critical = timetable.outlook(analysis.alpha)
    score, now, left = reach * critical[0], timetable.traffic[-1], timetable.units_left
    needed = now * (min(growth[score * growth**0.5 >= critical], default=math.inf) - 1)
    if timetable.is_planned and left > 0:
        # At the planned end the ordinary interval decides. This is the predictive power of
        # Spiegelhalter, Freedman and Blackburn (1986), under a flat prior.
        shortfall = -probit(analysis.alpha / 2) - score * math.sqrt(1 + left / now)
        columns["chance_to_settle"] = upper_tail(shortfall / math.sqrt(left / now))
        needed = min(needed, left) if shortfall <= 0 else needed
    return columns | {"wait_needed": float(needed / timetable.pace)}


def _reaches(analysis: Analysis, verdict: Verdict) -> Iterator[float]:
    """For each thing that a decision needs: its estimate's lead, over the sequence's half-width."""
    contest, names = analysis.contest, analysis.experiment.arms
    if verdict.winner is None:
        leader = contest.favourite if verdict.leader is None else names.index(verdict.leader)
        for rival in contest.entrants:
            is_reference = names[rival] == analysis.settings.reference
            is_contender = verdict.contenders is None or names[rival] in verdict.contenders
            if leader is not None and rival != leader and (is_reference or is_contender):
                level = analysis.alpha if is_reference else contest.level
                answer = analysis.by_formula(SEQUENCE, Difference(leader, rival), level)
                yield _reach(answer.estimate, answer.lower, answer.upper, 0)
    for row in verdict.guardrails:
        if guardrail_of(row) == "unknown":
            limit = (row.margin or 0) * (1 if row.lower_is_better else -1)
            yield _reach(row.lift, row.lift_lower, row.lift_upper, limit)


def _reach(estimate: float | None, lower: float | None, upper: float | None, limit: float) -> float:
    if estimate is None or lower is None or upper is None:
        return 0.0
    half_width = estimate - lower if estimate > limit else upper - estimate
    return abs(estimate - limit) / max(half_width, 1e-300)

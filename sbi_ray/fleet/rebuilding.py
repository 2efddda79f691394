"""Rebuilding a result row from its stored p-values alone, whichever engine simulated them.

What is assumed here is what format 1 means, so it must not follow changes in the statistics.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sbi_ray.experiment import Interval
from sbi_ray.inference.curve import Point
from sbi_ray.inference.findings import Findings
from sbi_ray.inference.fixed_grid import FixedGrid
from sbi_ray.inference.search import Search
from sbi_ray.inference.settings import Grid
from sbi_ray.storage.tables import StoredExperiment

Tests = Sequence[Mapping[str, Any]]  # the stored p-value rows of one method and target

_BRACKET_SHARE_OF_ALPHA = 0.05


def stored_curve(tests: Tests) -> list[Point] | None:
    """None if the stored tails and p-values do not follow from the stored counts."""
    by_null: defaultdict[float, list[Mapping[str, Any]]] = defaultdict(list)
    for test in tests:
        by_null[test["null"]].append(test)
    curve = []
    for null, scenarios in sorted(by_null.items()):
        lower, upper = (
            max(one[tail] for one in scenarios) for tail in ("lower_tail", "upper_tail")
        )
        curve.append(point := Point(null, scenarios[0]["simulations"], lower, upper))
        if not all(_tails_follow(one) and one["p_value"] == point.p_value for one in scenarios):
            return None
    return curve


def rebuilt(stored: StoredExperiment, row: Interval, curve: list[Point]) -> Iterator[Findings]:
    """What the curve gives. Two answers, where the run does not say if a mean may be negative."""
    if row.sample_estimate is None:
        return
    arms, settings = len(stored.experiment.arms), stored.settings
    targets = arms if settings["reference"] is None else 2 * arms - 1
    comparisons = targets if row.simultaneous else 1
    alpha = round(1 - row.confidence_level, 12) / comparisons
    at_zero = [point.p_value for point in curve if point.null == 0 and row.reference is not None]
    p_value = min(1.0, at_zero[0] * comparisons) if at_zero else None
    for search in _searches(stored, row, curve, row.sample_estimate, alpha):
        yield search.findings(curve)._replace(p_value=p_value)


def _tails_follow(test: Mapping[str, Any]) -> bool:
    return all(
        0 <= test[count] <= test["usable"] <= test["simulations"]
        and test[tail] == (test[count] + 1) / (test["usable"] + 1)
        for tail, count in (("lower_tail", "at_or_below"), ("upper_tail", "at_or_above"))
    )


def _searches(
    stored: StoredExperiment, row: Interval, curve: list[Point], estimate: float, alpha: float
) -> Iterator[Search | FixedGrid]:
    """Only what decides the numbers is filled in: not the ladder, nor the scale of warnings."""
    grid, difference = stored.settings["grid"], row.reference is not None
    if stored.experiment.binary and stored.settings["family"] in ("auto", "bernoulli"):
        ranges = [(-1.0 if difference else 0.0, 1.0)]
    elif row.method == "optimism" and not grid:
        # Its ladder reaches both ends of its bracket. A difference of zero is tested wherever.
        nulls = [estimate, *(point.null for point in curve if point.null or not difference)]
        ranges, alpha = [(min(nulls), max(nulls))], alpha - alpha * _BRACKET_SHARE_OF_ALPHA
    elif difference or curve[0].null < 0:
        ranges = [(-math.inf, math.inf)]
    else:  # a search that could have passed zero would have, if its lower end lay there
        ranges = [(0.0, math.inf), *([(-math.inf, math.inf)] if grid else [])]
    for bounds in ranges:
        if grid:
            yield FixedGrid(estimate, bounds, Grid(*grid), alpha, curve[0].simulations)
        else:
            yield Search(estimate, 1.0, bounds, (), alpha, curve[0].simulations)

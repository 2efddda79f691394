"""Rebuilding a stored run's intervals from its p-values, without simulating."""

import math
from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from sbi_ray.core.interval import Interval
from sbi_ray.designs import load_design
from sbi_ray.fleet.engine import engine_version
from sbi_ray.fleet.review.rebuilding import rebuilt, stored_curve
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.model.answer import Answer
from sbi_ray.inference.model.estimands import Estimand
from sbi_ray.inference.results.decision import Decision
from sbi_ray.inference.results.p_values import p_value_columns, tallies_from
from sbi_ray.inference.search.agenda import Labels
from sbi_ray.inference.search.questions import RowQuestion
from sbi_ray.inference.settings import Settings
from sbi_ray.inference.testing.methods import METHODS
from sbi_ray.inference.testing.tallies import Tallies
from sbi_ray.storage import tables
from sbi_ray.storage.reader import StoredRun
from sbi_ray.validation import validate

# Another machine's mathematical library may round the last digits differently.
_TOLERANCE = 1e-12
_TAILS = ("lower_tail", "upper_tail", "p_value")
_FOUND = ("estimate", "lower", "upper", "p_value", "status", "monte_carlo_error")


def audit_run(run: StoredRun) -> list[str]:
    """The experiments whose stored results do not follow from their stored counts."""
    published: defaultdict[str, list[Interval]] = defaultdict(list)
    for interval in run.intervals():
        if not interval.segment:  # whose rows come from formulas
            published[interval.experiment].append(interval)
    follows = _follows if run.record.engine_version == engine_version() else follows_from_rows
    differing = [
        stored.experiment.name
        for stored, p_values in run.with_p_values()
        if not follows(stored, p_values, published.pop(stored.experiment.name, []))
    ]
    return sorted([*differing, *published])


def follows_from_rows(
    stored: tables.StoredExperiment, p_values: pa.Table, published: list[Interval]
) -> bool:
    """For a run by any engine: neither its design nor its scenarios need be understood."""
    tests: defaultdict[Labels, list[dict[str, Any]]] = defaultdict(list)
    for test in tables.conformed(p_values, tables.P_VALUES).to_pylist():
        tests[test["method"], test["arm"], test["reference"], test["metric"]].append(test)
    # Of the tests behind the lifts and the winner, only that they follow from their counts.
    for labels in [labels for labels in tests if labels[0] not in METHODS and " " in labels[0]]:
        if not stored_curve(tests.pop(labels)):
            return False
    for row in published:
        if own := tests.pop((row.method, row.arm, row.reference, row.metric), None):
            curve = stored_curve(own)
            if not (
                curve
                and any(_agree(found, row) for found in rebuilt(stored, row, curve, published))
            ):
                return False
        elif (
            row.method in METHODS
            and (row.estimate, row.lower, row.upper, row.p_value) != (None,) * 4
        ):
            return False
    asked = (stored.settings["confidence_level"], stored.settings["simultaneous"])
    return not tests and {(row.confidence_level, row.simultaneous) for row in published} == {asked}


def not_simulated(run: StoredRun) -> int:
    """How many of the run's intervals come from a formula, and so have no p-values to follow."""
    return sum(row.method not in METHODS for row in run.intervals())


def _follows(
    stored: tables.StoredExperiment, p_values: pa.Table, published: list[Interval]
) -> bool:
    """For a run by this engine, which can also tell whether each search was carried to its end."""
    where = f"the stored experiment {stored.experiment.name!r}"
    design, settings = load_design(stored.design, where), validate(Settings, stored.settings, where)
    analysis = Analysis(stored.experiment, design, settings)
    columns = tables.p_values_from(p_values)
    try:
        tallies = tallies_from(analysis, columns)
    except (KeyError, ValueError):  # a target or a scenario that this experiment does not have
        return False
    if not _counts_are_possible(tallies) or len(analysis.next_round(tallies)):
        return False
    recomputed, curves = p_value_columns(analysis, tallies), analysis.curves(tallies)
    rows = {(row.method, row.arm, row.reference, row.metric): row for row in published}
    decision = cache(lambda method: Decision(analysis, method, curves))

    def follows(method: str, target: Estimand) -> bool:
        found, row = decision(method).answer(target), rows.get(analysis.labels(method, target))
        decided = {} if analysis.observed.interim else decision(method).columns(target, found)
        return _agree(found, row) and all(
            _same(value, getattr(row, name)) for name, value in decided.items()
        )

    # Only what rests on simulation. The rest would run a custom policy named by a stored file.
    return (
        all(np.array_equal(recomputed[name], columns[name]) for name in _TAILS)
        and len(published) == len(analysis.rows)
        and all(follows(*row) for row in analysis.rows if analysis.question(RowQuestion, *row))
    )


def _counts_are_possible(tallies: Tallies) -> bool:
    """A reweighted row's tails do not come from its plain counts, and so cannot vouch for them."""
    counts, usable = np.array([tallies["at_or_below"], tallies["at_or_above"]]), tallies["usable"]
    return bool(((counts >= 0) & (counts <= usable) & (usable <= tallies["simulations"])).all())


def _agree(found: Answer, row: Interval | None) -> bool:
    return all(_same(getattr(found, name), getattr(row, name, None)) for name in _FOUND)


def _same(one: object, other: object) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_TOLERANCE)
    return one == other

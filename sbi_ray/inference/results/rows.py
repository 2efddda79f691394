"""Assembling result rows from an analysis's tallies, without simulating."""

import math
from dataclasses import replace
from functools import cache

from sbi_ray.core.interval import Interval
from sbi_ray.core.notices import Code
from sbi_ray.inference.analysis import SEQUENCE, Analysis
from sbi_ray.inference.model.answer import Answer
from sbi_ray.inference.model.estimands import Estimand
from sbi_ray.inference.model.observed import Observed
from sbi_ray.inference.results.deciding_unit import winner_warnings
from sbi_ray.inference.results.decision import Decision
from sbi_ray.inference.results.earnings import earnings
from sbi_ray.inference.results.forecast import forecast_columns
from sbi_ray.inference.results.pooled import PooledFit
from sbi_ray.inference.results.row_warnings import RowWarnings
from sbi_ray.inference.results.segments import Heterogeneity, heterogeneity, segment_analyses
from sbi_ray.inference.testing.tallies import NO_TALLIES, Tallies


def sample_estimate(view: Observed, target: Estimand) -> float | None:
    """The target at the plain averages; None if an arm has none."""
    if not (view.arms.totals.counts[target.arms].all() and view.experiment.is_mature):
        return None
    value = target.value(view.derivation.plain_means if view.derivation else view.arms.means)
    return value if math.isfinite(value) else None


def result_rows(analysis: Analysis, tallies: Tallies) -> list[Interval]:
    """A row for each metric, method and target, from a finished analysis; then any segments'."""
    warnings = RowWarnings(analysis)
    rows = _with_winner_checked(analysis, _rows(analysis, tallies, warnings))
    shared = forecast_columns(analysis, rows) | earnings(analysis.observed, analysis.settings.alpha)
    rows = [replace(one, **shared) for one in rows] if shared else rows
    return rows + _segments_rows(analysis, warnings) if analysis.experiment.segments else rows


def _segments_rows(whole: Analysis, warnings: RowWarnings) -> list[Interval]:
    """They name no winner, as that would be picked from every arm in every segment."""
    parts, reward = segment_analyses(whole), whole.experiment.reward.name
    codes = {note.code for part in parts.values() for note in part.experiment.notes}
    found = Heterogeneity() if Code.SEGMENT_CHANGED in codes else heterogeneity(whole, parts)

    def labelled(row: Interval, label: str) -> Interval:
        is_tested = found.p_value is not None and row.metric == reward and row.reference is not None
        return replace(
            row,
            experiment=whole.experiment.name,
            segment=label,
            segments_p_value=found.p_value,
            stands_out=(label, row.arm) in found.standing_out if is_tested else None,
        )

    return [
        labelled(row, label)
        for label, part in parts.items()
        for row in _rows(part, NO_TALLIES, RowWarnings(part, whole=warnings), ranks=False)
    ]


def _rows(
    analysis: Analysis, tallies: Tallies, warnings: RowWarnings, ranks: bool = True
) -> list[Interval]:
    settings, curves = analysis.settings, analysis.curves(tallies)
    passed, pooled = warnings.passed, PooledFit(analysis.views[0])
    decision = cache(lambda method: Decision(analysis, method, curves, ranks))

    def row(method: str, target: Estimand) -> Interval:
        view, answer = analysis.views[target.metric], decision(method).answer(target)
        notices = warnings.of(method, target, answer.lower is not None) + answer.notices
        if view.arms.assumed_variances[target.arms].all():
            # Its p-value is a count's, which moves in steps. So holes are no sign of trouble.
            notices = tuple(notice for notice in notices if notice.code != Code.HOLES)
        sequence = Answer.none("")
        if view.interim:
            sequence = analysis.answer(SEQUENCE, target, curves)
        _, arm, reference, metric = analysis.labels(method, target)
        return Interval(
            analysis.experiment.name,
            method,
            arm,
            reference,
            n=int(view.arms.totals.counts[target.arms].sum()) * view.experiment.is_mature,
            sample_estimate=sample_estimate(view, target),
            estimate=answer.estimate,
            lower=answer.lower,
            upper=answer.upper,
            p_value=answer.p_value,
            confidence_level=settings.confidence_level,
            status=answer.status,
            warnings=tuple(notice.text for notice in notices),
            warning_codes=tuple(notice.code for notice in notices),
            checks_passed=passed,
            monte_carlo_error=answer.monte_carlo_error,
            simultaneous=settings.simultaneous,
            interim=view.interim,
            sequence_lower=sequence.lower,
            sequence_upper=sequence.upper,
            metric=metric,
            drift="adjusted" if analysis.is_adjusted(method, target) else "none",
            lower_is_better=view.arms.direction < 0,
            margin=None if reference is None else settings.margin.get(metric),
            **decision(method).columns(target, sequence if view.interim else answer),
            **(pooled.columns(target) if answer.estimate is not None else {}),
        )

    return [row(method, target) for method, target in analysis.rows]


def _with_winner_checked(analysis: Analysis, rows: list[Interval]) -> list[Interval]:
    """The one check that needs the verdict. Its warning goes on the winner's deciding rows."""
    if not (found := winner_warnings(analysis, rows)):
        return rows
    arm, notices = found
    if not notices:
        passed = (*rows[0].checks_passed, Code.ONE_UNIT_DECIDES.value)
        return [replace(row, checks_passed=passed) for row in rows]
    return [
        replace(
            row,
            warnings=(*row.warnings, *(notice.text for notice in notices)),
            warning_codes=(*row.warning_codes, *(notice.code for notice in notices)),
        )
        if (row.arm, row.method, row.metric) == (arm, rows[0].method, rows[0].metric)
        else row
        for row in rows
    ]

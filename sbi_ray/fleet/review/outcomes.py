"""Each experiment's verdict and conclusions, as its actor or an earlier night worked them out."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import pyarrow as pa

from sbi_ray.core.interval import Interval
from sbi_ray.core.verdict_row import VerdictRow
from sbi_ray.errors import DamagedError
from sbi_ray.fleet.jobs import Job
from sbi_ray.fleet.planning.reuse import only
from sbi_ray.fleet.review.nights import looks_of
from sbi_ray.inference.results.changes import conclusions
from sbi_ray.inference.results.verdict import verdict_of
from sbi_ray.report.outline import Outline, stored_outlines
from sbi_ray.report.tables import by_experiment
from sbi_ray.report.verdicts import verdict_rows
from sbi_ray.storage import layout
from sbi_ray.storage.reader import StoredRun, each_experiment, each_interval


class Outcome(NamedTuple):
    verdict: VerdictRow
    conclusions: dict[str, str]
    looks: Sequence[dict[str, Any]] = ()  # its rows for the table of nights


def outcome_of(rows: list[Interval], outline: Outline) -> Outcome:
    (verdict,) = verdict_rows(rows, {rows[0].experiment: outline})
    return Outcome(
        verdict, dict(conclusions(rows, outline.arms)), looks_of(verdict_of(rows, outline.arms))
    )


def carried_over(previous: StoredRun, reused: Iterable[Job]) -> dict[str, Outcome]:
    """Those that still stand. A verdict may quote the reader's notes, whose words can change."""
    names, concluded = {job.name for job in reused if not job.notes}, previous.record.conclusions
    if names and concluded:
        with suppress(DamagedError):
            rows = (VerdictRow(**row) for row in previous.table(layout.VERDICTS).to_pylist())
            return {
                row.experiment: Outcome(row, concluded[row.experiment].verdicts)
                for row in rows
                if row.experiment in names
            }
    return {}


def from_tables(
    experiments: pa.Table, intervals: pa.Table, names: Collection[str]
) -> dict[str, Outcome]:
    outlines = stored_outlines(each_experiment(only(experiments, list(names))))
    groups = by_experiment(each_interval(only(intervals, list(names))))
    return {rows[0].experiment: outcome_of(rows, outlines[rows[0].experiment]) for rows in groups}

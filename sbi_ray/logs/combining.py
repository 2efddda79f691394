"""From the totals of a log's sources to its experiments: repair, check, then build.

Repairs and checks take turns, in `_experiment`. Most checks compare single rows of totals, so they
must see the rows after subtotals are gone, and before running totals are differenced. The rest need
the final periods. That order also decides which of two faults a user is told of first.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from sbi_ray.core.experiment import Experiment
from sbi_ray.core.notices import Code, Notice
from sbi_ray.errors import InputError
from sbi_ray.logs.building import build_experiment, with_times
from sbi_ray.logs.checks.probabilities import Probabilities, check_probabilities
from sbi_ray.logs.checks.rows import check_rows, check_totals
from sbi_ray.logs.clustering import clustered_experiment
from sbi_ray.logs.detect.values import clean_label
from sbi_ray.logs.kinds import UnitRows
from sbi_ray.logs.maturing import Maturing
from sbi_ray.logs.reduce.draft import Draft, start_draft
from sbi_ray.logs.reduce.partial import Partial
from sbi_ray.logs.reduce.pooling import PooledLog, pool
from sbi_ray.logs.repair.long_totals import joined, rows_of_metric
from sbi_ray.logs.repair.periods import repair_periods
from sbi_ray.logs.repair.rows import repair_rows
from sbi_ray.logs.segmenting import changed_by_arms, filtered_segment_notes, segment_drafts


class DesignFacts(NamedTuple):
    """All that reading a log needs to know of the design."""

    arms: Sequence[str] | None = None  # as declared, in order; otherwise they are sorted by name
    adaptive: bool = True  # it reacts to outcomes, so that their timing matters
    known: bool = True  # if not, a flawed column of probabilities is refused rather than ignored


_USUAL_DESIGN = DesignFacts()


def experiment_makers(
    partials: Sequence[Partial], name: str | None = None, design: DesignFacts = _USUAL_DESIGN
) -> dict[str, Callable[[], Experiment]]:
    """A function that makes each experiment of the log, by id and sorted so.

    They are functions so that one experiment's refusal need not stop the others. `name` is the id
    if there is no experiment column. Units without batches follow the order of the `partials`.
    """
    if not partials:
        raise InputError("The log has no files. Check its path.")
    if design.arms is not None and len(set(map(clean_label, design.arms))) < len(design.arms):
        raise InputError("The design declares an arm twice. Give each arm its own name.")
    log, first = pool(partials), partials[0]
    if log.options.cumulative and isinstance(log.layout.kind, UnitRows):
        raise InputError(
            f"{first.source}: has a row for each unit, not totals. Leave out --cumulative."
        )
    stems = (partial.stem for partial in partials if partial.stem)
    ids = log.labels["experiment"] or [name or next(stems, "experiment")]
    makers: dict[str, Callable[[], Experiment]] = {
        ids[code]: functools.partial(_experiment, log, code, ids[code], design)
        for code in sorted(range(len(ids)), key=ids.__getitem__)
    }
    if not (first.long_metrics and (form := first.layout.long_form)):
        return makers
    further = {
        metric: experiment_makers(rows_of_metric(partials, metric, form), name, design)
        for metric in first.long_metrics
    }
    order = [metric.name for metric in first.layout.metrics]
    return {
        experiment: functools.partial(joined, first.source, make, further, order)
        for experiment, make in makers.items()
    }


def _experiment(log: PooledLog, code: int, name: str, design: DesignFacts) -> Experiment:
    draft, reading_notes = start_draft(log, code, name)
    draft, repair_notes = repair_rows(draft, design.arms)
    summed, check_notes = check_rows(draft)
    notes = [*reading_notes, *repair_notes, *check_notes]
    if log.layout.cluster and not log.options.has_windows:
        return with_times(clustered_experiment(draft, notes), log)
    rows = draft
    draft, period_notes = repair_periods(rows, adaptive=design.adaptive)
    maturing = _maturing(draft)
    if maturing and not maturing.has_pending_units():
        notes = [note for note in notes if note.code != Code.PENDING_DROPPED]
    if maturing and log.layout.cluster:
        return maturing.clustered(
            lambda late: with_times(clustered_experiment(rows, notes, late), log)
        )
    check_totals(draft)
    logged = check_probabilities(draft, design_known=design.known, adaptive=design.adaptive)
    notes += (*period_notes, *logged.notes)
    replayed = design.known and design.adaptive
    if replayed and log.options.where:
        notes += filtered_segment_notes(draft)
    build = _builder(log, logged, summed, notes)
    experiment = maturing.experiment(build, replayed) if maturing else build(draft)
    if not log.layout.by:
        return experiment
    segments = _segments(rows, draft, logged.scale, summed, design.adaptive)
    return replace(experiment, segments=tuple(segments))


def _segments(
    rows: Draft, whole: Draft, scale: float | None, summed: Sequence[str], adaptive: bool
) -> Iterator[Experiment]:
    """Those of --by. `rows` and `whole` are the experiment before and after `repair_periods`."""
    parts = {
        label: repair_periods(replace(part, name=label), adaptive=adaptive)[0]
        for label, part in segment_drafts(rows).items()
    }
    # Where chances differ between units, the arms' segments are meant to.
    changed = () if scale else changed_by_arms(whole, parts, adaptive)
    build = _builder(whole.log, Probabilities(scale=scale), summed, changed)
    for part in parts.values():
        maturing = _maturing(part)
        segment = maturing.experiment(build, replayed=False) if maturing else build(part)
        yield replace(segment, reading="")


def _maturing(draft: Draft) -> Maturing | None:
    return Maturing(draft) if draft.log.options.has_windows else None


def _builder(
    log: PooledLog, logged: Probabilities, summed: Sequence[str], notes: Sequence[Notice]
) -> Callable[[Draft], Experiment]:
    return lambda draft: with_times(build_experiment(draft, logged, summed, notes), log)

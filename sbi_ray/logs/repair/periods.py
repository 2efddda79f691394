"""The second repair: numbering an experiment's periods in time order, and labelling them.

A period is a batch or, in a log without batches, a unit or a run of units. The order matters
because the design is replayed on it: each period's assignments depend on those before.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sbi_ray.core.arrays import Integers
from sbi_ray.core.notices import Code, Notice
from sbi_ray.logs import limits
from sbi_ray.logs.detect.labels import combined
from sbi_ray.logs.kinds import TotalRows
from sbi_ray.logs.reduce import timeline
from sbi_ray.logs.reduce.cells import Cells, merge
from sbi_ray.logs.reduce.chances import Chances
from sbi_ray.logs.reduce.draft import Draft
from sbi_ray.logs.reduce.pooling import PooledLog
from sbi_ray.logs.repair import segments
from sbi_ray.logs.repair.ordering import batch_ranks, ranks_by_calendar
from sbi_ray.logs.repair.running_totals import per_batch, per_segment
from sbi_ray.logs.timing import DAY, SECOND, written

# In microseconds, the start of 1989. Smaller times are bare counts, and are labelled as numbers.
EARLIEST_DATE = 6e14


def repair_periods(draft: Draft, *, adaptive: bool) -> tuple[Draft, list[Notice]]:
    """The draft with its periods in time order, each with only its own units; and notes.

    Periods are numbered from 0, and no cell is empty. `adaptive` says whether the design reacts to
    outcomes, so that their timing matters.
    """
    log, cells = draft.log, draft.by_position(draft.cells)
    if not log.layout.per_unit:
        return _in_batches(replace(draft, cells=cells), adaptive)
    if "time" in log.layout.roles:
        cells, times, notes = timeline.unit_periods(cells, log.levels[draft.code])
        return replace(
            draft, cells=cells, period_name=time_names(log, times), period_keys=times
        ), notes
    run = limits.run_length(cells.counts.sum(), len(draft.arms))
    periods = np.unique(cells.period // run, return_inverse=True)[1]
    return replace(draft, cells=cells._replace(period=periods)), []


def _in_batches(draft: Draft, adaptive: bool) -> tuple[Draft, list[Notice]]:
    """Cells are first ranked in time, since running totals must be differenced before --period."""
    log, cells = draft.log, draft.cells
    steps = name_of_rank = None
    notes: list[Notice] = []
    if log.options.cuts_times:
        ranks, steps = _ranks_of_times(log, cells)
        cells = cells._replace(period=ranks)
        if not log.zoned and log.options.timezone != "UTC":
            text = (
                f"The times have no zone, and were taken to be {log.options.timezone} time "
                "already. If they are UTC, end each with Z."
            )
            notes.append(Notice.of(Code.TIME_ZONE_ASSUMED, text))
    elif "batch" in log.layout.roles:
        ranks, name_of_rank, order_notes = _ranks_of_batches(log, cells)
        cells, notes = cells._replace(period=ranks), list(order_notes)
    ranked = cells
    if isinstance(log.layout.kind, TotalRows):
        segments.refuse_copies(log, cells.take(cells.counts > 0))
        cells, running_notes = _totals_per_batch(log, cells, adaptive)
        notes += running_notes
    batch_of_rank = (
        np.arange(ranked.period.max() + 1) if steps is None else log.batching.batches(steps)[0]
    )
    batches, periods = np.unique(batch_of_rank[cells.period], return_inverse=True)
    ranks_used = np.unique(cells.period)
    firsts = ranks_used[batch_of_rank[ranks_used].searchsorted(batches)]
    if log.options.has_windows and "batch" in log.layout.roles:
        period_of = dict(zip(batches.tolist(), range(len(batches)), strict=True))
        codes, rows = np.unique(draft.cells.period, return_index=True)
        pairs = zip(codes.tolist(), batch_of_rank[ranked.period[rows]].tolist(), strict=True)
        known = {
            log.labels["batch"][code]: period_of[one] for code, one in pairs if one in period_of
        }
        draft = replace(draft, batch_periods=known)
    draft = replace(draft, cells=cells._replace(period=periods))
    if steps is not None:
        keys = steps[firsts]
        return replace(
            draft, period_keys=keys, period_name=lambda at: log.batching.label(int(keys[at]))
        ), notes
    return replace(draft, period_name=name_of_rank and (lambda at: name_of_rank(firsts[at]))), notes


def _totals_per_batch(
    log: PooledLog, rows: Cells, adaptive: bool
) -> tuple[Cells, tuple[Notice, ...]]:
    """Running totals are differenced by arm or, if probabilities differ within one, by segment."""
    names = [metric.name for metric in log.layout.row_metrics]
    cumulative = log.options.cumulative
    cells, notes = per_batch(rows, cumulative, log.place, adaptive=adaptive, metrics=names)
    rows = rows.take(rows.counts > 0)
    if not (cumulative and rows.has_chances and Chances.of(merge(rows).chances).vary):
        return cells, notes
    logged = {partial.layout.probability for partial in log.partials}
    labelling = [one for one in segments.labelling_columns(log, rows) if one.name not in logged]
    apart = (column.codes for column in segments.telling_apart(rows, labelling))
    return per_segment(rows, combined(rows.arm, *apart), cells, log.place), notes


def _ranks_of_batches(
    log: PooledLog, cells: Cells
) -> tuple[Integers, Callable[[int], str], tuple[Notice, ...]]:
    """From a batch column: each cell's rank in time, each rank's name, and notes on the order."""
    codes, first, inverse = np.unique(cells.period, return_index=True, return_inverse=True)
    labels = [log.labels["batch"][code] for code in codes]
    rows = inverse[np.lexsort((cells.row, cells.source))]
    as_written = codes[list(dict.fromkeys(rows.tolist()))].tobytes()
    if as_written not in log.known_orders:
        ranks = batch_ranks(labels, lambda at: log.place(cells, first[at]), log.date_orders)
        log.known_orders[as_written] = ranks_by_calendar(
            labels, ranks, rows, log.layout.names.get("batch", ""), log.place(cells, 0)
        )
    ranks, notes = log.known_orders[as_written]
    return ranks[inverse], dict(sorted(zip(ranks.tolist(), labels, strict=True))).__getitem__, notes


def _ranks_of_times(log: PooledLog, cells: Cells) -> tuple[Integers, Integers]:
    """From times that are cut into batches: each cell's rank in time, and each rank's step."""
    codes, inverse = np.unique(cells.period, return_inverse=True)
    # `Placer` wrote each label as two numbers: the step of the calendar, and the time.
    keys = np.array([list(map(int, log.labels["batch"][code].split())) for code in codes], np.int64)
    keys, ranks = np.unique(keys, axis=0, return_inverse=True)
    return ranks.ravel()[inverse], keys[:, 0]


def time_names(log: PooledLog, times: Integers) -> Callable[[int], str]:
    """What single units' periods are called, from each one's time in microseconds."""
    if times[0] < EARLIEST_DATE:
        return lambda period: f"{times[period] / SECOND:.12g}"
    with_clock = times[-1] - times[0] < 5 * DAY * SECOND
    return lambda period: written(times[period], log.zoned, log.options.timezone, with_clock)

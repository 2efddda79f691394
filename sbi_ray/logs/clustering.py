"""Building an `Experiment` whose units are clusters, in place of `building`.

Each metric becomes its total over a cluster, and one more counts the cluster's rows. A cluster is
placed in the period of its first row, which is taken to be when it was assigned. So whatever counts
units, as the checks of the design do, counts what was assigned.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import ClusterShape, Experiment, Metric, PeriodLabel
from sbi_ray.core.notices import Notice
from sbi_ray.errors import InputError
from sbi_ray.logs import limits
from sbi_ray.logs.detect.layout import describe
from sbi_ray.logs.reduce import timeline
from sbi_ray.logs.reduce.cells import Cells, Measure, group
from sbi_ray.logs.reduce.chances import no_chances
from sbi_ray.logs.reduce.cluster_totals import ClusterTotals
from sbi_ray.logs.reduce.draft import Draft, labels_of
from sbi_ray.logs.repair.periods import repair_periods, time_names

_ROWS = "(rows)"  # the name of the metric that counts them
_Placed = tuple[ClusterTotals, tuple[PeriodLabel, ...], list[Notice]]


def clustered_experiment(
    draft: Draft, notes: Sequence[Notice], without: Collection[str] = ()
) -> Experiment:
    """The experiment of a draft whose rows have been repaired and checked, with these notes.

    The rows of the batches that are labelled as in `without` are left out.
    """
    log, entries = draft.log, draft.clusters
    if without:
        entries = entries.take(
            np.array([one not in without for one in log.labels["batch"]])[entries.period]
        )
    _refuse_spanning(draft, entries.merged(by_period=False))
    place = _in_time if log.layout.per_unit else _in_batches
    clusters, labels, period_notes = place(draft, entries)
    by_rows = draft.cells.measures
    draft = replace(draft, cells=draft.by_position(_cells(clusters)))
    periods = int(clusters.period.max()) + 1
    limits.check_size(draft.place, arms=len(draft.arms), batches=periods, units=clusters.size)
    merged, rates = draft.merged, [*(bool(one.binary.all()) for one in by_rows), False]
    reward, *others = (
        Metric(name, draft.table(one.sums), draft.table(one.squared_deviations), binary=False)
        for name, one in zip([*draft.metric_names, _ROWS], merged.each_metric(), strict=True)
    )
    assert merged.co_moments is not None
    return Experiment(
        name=draft.name,
        arms=draft.arms,
        counts=draft.counts,
        reward=reward,
        other_metrics=tuple(others),
        co_moments=draft.table(merged.co_moments),
        per_unit=log.layout.per_unit,
        period_labels=labels,
        notes=(*notes, *period_notes),
        reading=describe(draft.layouts, log.options, ()),
        clusters=tuple(
            _shape(draft, totals, clusters.totals[:, -1], is_rate)
            for totals, is_rate in zip(clusters.totals.T, rates, strict=True)
        ),
    )


def _refuse_spanning(draft: Draft, entries: ClusterTotals) -> None:
    """`entries` has one for each cluster and arm, sorted so."""
    again = np.flatnonzero(entries.hashes[1:] == entries.hashes[:-1])
    if not len(again):
        return
    log, at = draft.log, again[np.lexsort((entries.row[again], entries.source[again]))[0]]
    first, second = (
        f"{log.partials[entries.source[i]].source}, row {entries.row[i]}" for i in (at, at + 1)
    )
    arm, other = (log.labels["arm"][code] for code in entries.arm[at : at + 2])
    spanning, clusters = len(np.unique(entries.hashes[again])), entries.size - len(again)
    raise InputError(
        f"{first}: is in the arm {arm!r}, but {second} has the same {log.options.cluster!r} and is "
        f"in {other!r}. In experiment {draft.name!r}, {spanning:,} of the {clusters:,} clusters "
        "span arms, so their rows were not assigned together. Give --cluster the column that was "
        "assigned, or leave it out if each row was. If only a few clusters strayed, export all "
        "their rows under the arm that they were first assigned."
    )


def _in_batches(draft: Draft, entries: ClusterTotals) -> _Placed:
    """Each cluster in its first batch. Batches that brought no new cluster are left out."""
    ranked, notes = repair_periods(replace(draft, cells=_cells(entries, 1)), adaptive=False)
    clusters = entries._replace(period=ranked.cells.period).merged(by_period=False)
    kept, periods = np.unique(clusters.period, return_inverse=True)
    labels = tuple(
        PeriodLabel(int(kept.searchsorted(period)), text)
        for period, text in ranked.period_labels
        if period in kept
    )
    return clusters._replace(period=periods), labels, notes


def _in_time(draft: Draft, entries: ClusterTotals) -> _Placed:
    """The clusters by their first times, and equal times by hash, so that no order of rows matters.

    Without times they make one period, as the order of the rows need not be that of assignment.
    """
    clusters = entries.merged(by_period=False)
    if "time" not in draft.log.layout.roles:
        return clusters, (), []
    _, times, notes = timeline.unit_periods(_cells(clusters, 1), timeline.UNMERGED)
    if len(times) == clusters.size:
        periods = np.argsort(np.argsort(clusters.period, kind="stable"))
    else:
        periods = times.searchsorted(clusters.period, side="right") - 1
    return (
        clusters._replace(period=periods),
        labels_of(len(times), time_names(draft.log, times)),
        notes,
    )


def _cells(entries: ClusterTotals, metrics: int | None = None) -> Cells:
    """Each entry as one unit, whose outcomes are its totals: all of them, or the first few."""
    size = entries.size
    zeros, ones = np.zeros(size), np.ones(size, np.int64)
    reward, *others = (
        Measure(totals, zeros, zeros, zeros, np.zeros(size, np.bool_), no_chances(size))
        for totals in entries.totals.T[:metrics]
    )
    cells = Cells(0 * ones, entries.period, entries.arm, entries.source, entries.row, ones, *reward)
    return cells.with_others(others)


def _shape(draft: Draft, totals: Floats, rows: Floats, is_rate: bool) -> ClusterShape:
    """Of one metric. `totals` and `rows` have an entry for each of the draft's cells."""
    cells, arms = draft.cells, len(draft.arms)
    order, starts = group(cells.period, cells.arm)
    with np.errstate(over="ignore", invalid="ignore"):  # only a denominator's are ever used
        powers = np.add.reduceat(totals[order, None] ** np.arange(3, 6), starts)
    nonzero, not_all_ones = (np.bincount(cells.arm[totals != x], minlength=arms) for x in (0, rows))
    return ClusterShape(is_rate, bool(totals.min() < 0), nonzero, not_all_ones, draft.table(powers))

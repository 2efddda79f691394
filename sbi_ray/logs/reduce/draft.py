"""One experiment's cells, on their way through the repairs and checks to an `Experiment`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbi_ray.core.arrays import Flags, Integers
from sbi_ray.core.experiment import PeriodLabel
from sbi_ray.core.notices import Notice
from sbi_ray.errors import InputError
from sbi_ray.logs.detect.currency import refuse_mixed
from sbi_ray.logs.detect.layout import Layout
from sbi_ray.logs.detect.values import clean_label
from sbi_ray.logs.reduce.arrivals import Arrivals
from sbi_ray.logs.reduce.cells import Cells, merge
from sbi_ray.logs.reduce.cluster_totals import ClusterTotals
from sbi_ray.logs.reduce.partial import Partial
from sbi_ray.logs.reduce.pooling import PooledLog
from sbi_ray.logs.reduce.unit_sums import Bins

# Periods that get a label: enough for a chart's axis, and few enough to store with each result.
_MOST_LABELS = 60
_MOST_SOURCE_NOTES = 3  # a thousand files with one quirk need not each be named
# Warning: ids are coarser than the clusters once they have this many times as many rows. Their rows
# are known from a sample, which must not make another name for the clusters seem coarser.
_COARSER = 1.5


@dataclass(frozen=True)
class Draft:
    """One experiment of a pooled log. Repairs give a changed copy, and checks only look.

    At first the cells hold the log's codes for arms and batches. After `repair_periods` they hold
    positions in `arms` and periods numbered from 0, which `merged` and `counts` rely on.
    """

    log: PooledLog
    code: int  # the experiment's, in the log
    name: str
    place: str  # how messages name it
    cells: Cells
    layouts: list[Layout]  # of the sources that hold its rows
    pending: Cells | None  # the units that --pending drop left out
    arms: tuple[str, ...] = ()  # known after `repair_rows`
    # These are known after `repair_periods`, where the log has such things.
    period_name: Callable[[int], str] | None = None
    period_keys: Integers | None = None  # each one's first step of `log.batching`, or its time
    batch_periods: Mapping[str, int] = field(default_factory=dict)  # by label, with windows
    is_cut: bool = False  # later periods were left out

    @property
    def period_labels(self) -> tuple[PeriodLabel, ...]:
        return labels_of(int(self.cells.period.max()) + 1, self.period_name)

    def first(self, periods: int) -> "Draft":
        kept = self.cells.period < periods
        return self if kept.all() else replace(self, cells=self.cells.take(kept), is_cut=True)

    @property
    def members(self) -> list[tuple[int, Partial, int]]:
        """Each source that names the experiment: its position, its totals and its code for it."""
        return [(at, self.log.partials[at], code) for at, code in self.log.members[self.code]]

    @property
    def metric_names(self) -> list[str]:
        """The reward's first. It is named by its column or, in a long log, by its rows."""
        layout = self.log.layout
        form = layout.long_form
        reward = form.reward.value if form else layout.names[layout.kind.measured]
        return [reward, *(metric.name for metric in layout.row_metrics)]

    @cached_property
    def clusters(self) -> ClusterTotals:
        """With --cluster, all the sources' entries in the arms that `cells` has, by their codes."""
        labels, parts = self.log.labels, []
        codes = {key: {text: at for at, text in enumerate(labels[key])} for key in ("arm", "batch")}
        for source, partial, code in self.members:
            if part := partial.clusters.get(code):
                arms, batches = (
                    np.array([known[text] for text in partial.labels[key]], np.int64)
                    for key, known in codes.items()
                )
                period = batches[part.period] if len(batches) else part.period
                sources = np.full(part.size, source)
                parts.append(part._replace(arm=arms[part.arm], period=period, source=sources))
        entries = ClusterTotals.joined(parts)
        return entries.take(np.isin(entries.arm, self.cells.arm))

    @cached_property
    def bins(self) -> Bins | None:
        """From unit rows, all the sources' bins, with each arm's position in `arms`, or -1."""
        parts = []
        for _, partial, code in self.members:
            if partial.bins:
                part = partial.bins.of_experiment(code)
                if self.is_cut:
                    part = part.take(np.flatnonzero(self._are_kept(part.cohort, partial)))
                parts.append(part._replace(arm=self._positions(part.arm, partial.labels["arm"])))
        return Bins._make(map(np.concatenate, zip(*parts, strict=True))) if parts else None

    def _are_kept(self, cohorts: Integers, partial: Partial) -> Flags:
        periods = len(self.counts)
        if self.log.layout.per_unit:
            assert self.period_keys is not None
            # The slice of time in which the cut falls is left out, but not its few units' shape.
            width = (1 << max(self.log.levels[self.code], 0)) - 1
            return np.asarray(cohorts < self.period_keys[periods] + width)
        kept = [self.batch_periods.get(one, periods) < periods for one in partial.labels["batch"]]
        return np.array(kept)[cohorts]

    def arrivals(self) -> Iterator[tuple[Integers, Arrivals]]:
        """Each source's, with each entry's position in `arms`, or -1."""
        for _, partial, code in self.members:
            if partial.arrivals:
                part = partial.arrivals.take(np.flatnonzero(partial.arrivals.experiment == code))
                yield self._positions(part.arm, partial.labels["arm"]), part

    def within_clusters(self, column: str, rows_per_id: float) -> bool:
        """Whether --cluster allows for a column's repeated ids: they are the clusters, or finer."""
        if not self.log.layout.cluster:
            return False
        size = self.cells.counts.sum() / len(np.unique(self.clusters.hashes))
        return column == self.log.layout.cluster[0] or bool(rows_per_id < _COARSER * size)

    @cached_property
    def merged(self) -> Cells:
        """One cell for each period and arm that has units."""
        return merge(self.cells)

    @cached_property
    def counts(self) -> Integers:
        return self.table(self.merged.counts)

    def table(self, values: NDArray[Any], fill: float = 0) -> NDArray[Any]:
        """A value for each merged cell, laid out by period and arm."""
        shape = (int(self.merged.period.max()) + 1, len(self.arms), *values.shape[1:])
        table = np.full(shape, fill, values.dtype)
        table[self.merged.period, self.merged.arm] = values
        return table

    def by_position(self, cells: Cells) -> Cells:
        """The cells with each arm's position in `arms`, in place of the log's code for it.

        Those of a label that a repair has left out are dropped.
        """
        cells = cells._replace(arm=self._positions(cells.arm, self.log.labels["arm"]))
        return cells.take(cells.arm >= 0) if (cells.arm < 0).any() else cells

    def _positions(self, codes: Integers, labels: list[str]) -> Integers:
        position_of = {clean_label(name): position for position, name in enumerate(self.arms)}
        positions = np.zeros(len(labels), np.int64)
        for code in np.flatnonzero(np.bincount(codes)).tolist():
            positions[code] = position_of.get(labels[code], -1)
        return positions[codes]


def labels_of(periods: int, name: Callable[[int], str] | None) -> tuple[PeriodLabel, ...]:
    """What the log itself calls some evenly spaced periods, the first and last among them."""
    chosen = np.unique(np.arange(_MOST_LABELS) * (periods - 1) // (_MOST_LABELS - 1))
    return tuple(PeriodLabel(period, name(period)) for period in chosen.tolist()) if name else ()


def start_draft(log: PooledLog, code: int, name: str) -> tuple[Draft, list[Notice]]:
    """The experiment as it was read, and the notes from reading it."""
    if (cells := log.cells.get(code)) is None:
        raise InputError(
            f"{log.partials[0].source}, experiment {name!r}: every outcome is still pending. "
            "Analyse it once some have arrived."
        )
    partials = [log.partials[source] for source in np.unique(cells.source)]
    place = f"{log.source_of(cells)}, experiment {name!r}"
    layouts, pending = [partial.layout for partial in partials], log.asides["pending"].get(code)
    draft = Draft(log, code, name, place, cells, layouts, pending)
    for metric in range(len(draft.metric_names)):
        refuse_mixed(one.currencies[metric].get(its_code, {}) for _, one, its_code in draft.members)
    notes = dict.fromkeys(note for partial in partials for note in partial.notes)
    return draft, [*list(notes)[:_MOST_SOURCE_NOTES], *log.filter_notes]

"""Reducing one source to its totals, a chunk at a time."""

from dataclasses import replace

import numpy as np

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.core.notices import Code, Notice
from sbi_ray.logs.detect import values
from sbi_ray.logs.detect.currency import Currencies, without_signs
from sbi_ray.logs.detect.labels import as_text
from sbi_ray.logs.detect.layout import Layout, match_columns
from sbi_ray.logs.detect.proportions import parse_probabilities, without_percent_signs
from sbi_ray.logs.detect.summaries import summary_rows
from sbi_ray.logs.kinds import UnitRows
from sbi_ray.logs.names import OTHER, says_percent
from sbi_ray.logs.options import DEFAULT_OPTIONS, ReadOptions
from sbi_ray.logs.reduce.arrivals import ArrivalCollector
from sbi_ray.logs.reduce.binning import probability_bins
from sbi_ray.logs.reduce.by_segment import SegmentCollector
from sbi_ray.logs.reduce.cells import Cells, Measure, concatenate, merge
from sbi_ray.logs.reduce.chances import no_chances
from sbi_ray.logs.reduce.clues import ClueCollector
from sbi_ray.logs.reduce.cluster_totals import ClusterCollector
from sbi_ray.logs.reduce.gathering import Gatherer
from sbi_ray.logs.reduce.id_samples import IdSampler
from sbi_ray.logs.reduce.partial import Conventions, Partial
from sbi_ray.logs.reduce.placing import Placer
from sbi_ray.logs.reduce.rows import (
    RowTotals,
    as_reward,
    metric_totals,
    of_units,
    row_totals,
    without_empty_rows,
)
from sbi_ray.logs.reduce.selecting import Matches, RowFilter, pivoted, selected_chunks
from sbi_ray.logs.reduce.unit_sums import BinSums
from sbi_ray.logs.sources.opening import SourceLike, as_source
from sbi_ray.logs.sources.source import Chunk, Stream
from sbi_ray.logs.timing import Window, length_of, on_clock


def reduce_source(log: SourceLike, *, options: ReadOptions = DEFAULT_OPTIONS) -> Partial:
    """Read and check one source. `experiment_makers` makes experiments of the results."""
    source = as_source(log)
    name = source.name
    with source.opened(options) as stream:
        layout = match_columns(name, stream.header, options)
        form = layout.long_form
        further = [form.options_for(metric.name, options) for metric in layout.long_metrics if form]
        filters = [RowFilter(name, stream.header, reading.where) for reading in (options, *further)]
        reducers = [_Reducer(name, layout, options, stream)]
        parts = selected_chunks(stream, layout, reducers[0].wanted, filters)
        if form and further and isinstance(layout.kind, UnitRows):
            parts = ([joined] for joined in pivoted(name, parts, layout, form, filters[0].matches))
        else:
            alone = layout._replace(metrics=(), long_form=None)
            reducers += [_Reducer(name, alone, one, stream) for one in further]
        for chunks in parts:
            for reducer, chunk in zip(reducers, chunks, strict=True):
                reducer.add(chunk)
    reward, *others = (
        reducer.partial(source.stem, row_filter.matches, stream.notes)
        for reducer, row_filter in zip(reducers, filters, strict=False)
    )
    names = (metric.name for metric in layout.long_metrics)
    return replace(reward, long_metrics=dict(zip(names, others, strict=False)))


class _Reducer:
    def __init__(self, source: str, layout: Layout, options: ReadOptions, stream: Stream) -> None:
        self.source, self.layout, self.options = source, layout, options
        self.gatherer = Gatherer(source, layout)
        self.collector = ClueCollector(layout, units_may_repeat=not options.events)
        self.id_sampler = IdSampler(layout, options)
        self.probability = layout.probability
        # The further columns to read, by name.
        self.wanted = self.collector.wanted | self.id_sampler.wanted
        if self.probability:
            self.wanted[self.probability] = layout.others[self.probability]
        self.cluster_collector = ClusterCollector(layout)
        self.wanted |= self.cluster_collector.wanted
        self.segment_collector = SegmentCollector(source, layout)
        self.wanted |= {layout.by: layout.others[layout.by]} if layout.by else {}
        self.rate_is_percent = says_percent(layout.names.get("rate", ""))
        self.point_is_usual, self.windows = stream.point_is_usual, dict(stream.windows)
        self.decimal: str | None = options.decimal
        self.placer = Placer(layout, options, on_timeline=self.gatherer.on_timeline)
        self.placer.clock.zoned = stream.zoned
        self.arrival_collector = ArrivalCollector()
        self.has_cohorts = options.has_windows and "batch" in layout.roles
        self.asides: dict[str, list[Cells]] = {}
        self.metrics = layout.row_metrics
        self.currencies: list[dict[int, Currencies]] = [{} for _ in range(1 + len(self.metrics))]
        self.bin_sums = BinSums(1 + len(self.metrics))
        self.notes: list[Notice] = []
        self.non_binary: Integers = np.zeros(0, np.int64)  # the experiments known to be

    def add(self, chunk: Chunk) -> None:
        kind = self.layout.kind
        chunk = self._without_summaries(chunk) if len(chunk.rows) else chunk
        further_keys = (metric.key(role) for metric in self.metrics for role in metric.positions)
        chunk = without_empty_rows(chunk, kind, further_keys) if len(chunk.rows) else chunk
        if not len(chunk.rows):
            return
        zeros = np.zeros(len(chunk.rows), np.int64)
        experiment = self.placer.experiments(chunk)
        chunk, *further = self._in_plain_numbers(chunk, experiment)
        arm = self.placer.arms(chunk)
        totals, pending = row_totals(
            chunk,
            kind,
            drop_pending=self.options.pending == "drop",
            rate_is_percent=self.rate_is_percent,
        )
        period = self.placer.periods(chunk)
        cells = Cells(experiment, period, arm, zeros, chunk.rows, *totals, no_chances(len(arm)))
        others = {name: chunk.columns[OTHER + name] for name in self.collector.wanted}
        self.collector.add(others, cells, pending, list(self.placer.codes["arm"]))
        self.id_sampler.add(chunk, cells, ~pending)
        if pending.any():
            batches = period if self.has_cohorts else zeros
            self._set_aside("pending", cells._replace(period=batches).take(pending))
            if not (cells := cells.take(~pending)).size:
                return
        self._note_non_binary(cells)
        self._gather(cells, chunk, further, ~pending)

    def _gather(self, cells: Cells, chunk: Chunk, further: list[Chunk], kept: Flags) -> None:
        """`cells` are those of the rows that are `kept`, and `further` has each metric's chunk."""
        further = further if kept.all() else [part.take(kept) for part in further]
        if not isinstance(self.layout.kind, UnitRows):
            pairs = zip(further, self.metrics, strict=True)
            totals = [metric_totals(*pair, cells.counts) for pair in pairs]
            self.gatherer.add_rows(self._with_all(cells, totals, chunk, kept))
            return
        outcomes, cohorts = self._outcomes(cells, further), self._cohorts(cells)
        self.cluster_collector.add(chunk, kept, cells, outcomes)
        self._note_times(cells, chunk, kept)
        if as_rows := bool(self.probability or self.gatherer.on_timeline):
            cells = self._with_all(
                cells, [of_units(one, cells.counts) for one in outcomes[1:]], chunk, kept
            )
        whole: tuple[Flags | slice, Gatherer, BinSums] = (slice(None), self.gatherer, self.bin_sums)
        for rows, gatherer, bin_sums in (whole, *self.segment_collector.split(chunk, kept)):
            units, theirs = cells.take(rows), np.ascontiguousarray(outcomes[:, rows])
            bin_sums.add(units, theirs, None if cohorts is None else cohorts[rows])
            if as_rows:
                gatherer.add_rows(units)
            else:
                gatherer.add_units(units, theirs)

    def _with_all(self, cells: Cells, totals: list[RowTotals], chunk: Chunk, kept: Flags) -> Cells:
        """With the further metrics' `totals`, and any probabilities."""
        cells = cells.with_others([Measure(*one[1:], cells.chances) for one in totals])
        return self._with_chances(cells, chunk, kept)

    def _cohorts(self, units: Cells) -> Integers | None:
        """As `Bins` has them."""
        if self.has_cohorts:
            return units.period
        if not (self.options.has_windows and self.gatherer.on_timeline):
            return None
        options, windows = self.options, list(self.windows.values())
        if options.as_of:
            as_of = on_clock(options.as_of, self.placer.clock.zoned, options.timezone)
            windows.append(Window(options.matures_after or "0", as_of))
        known = [
            (one.as_of or 0) - (length_of(one.text) if one.batches is None else 0)
            for one in windows
        ]
        cuts = np.unique([*known, np.iinfo(np.int64).max])
        return np.asarray(cuts[cuts.searchsorted(units.period)])

    def _note_times(self, units: Cells, chunk: Chunk, kept: Flags) -> None:
        times = self.placer.times if chunk.assigned is None else chunk.assigned
        if not self.has_cohorts or times is None:
            return
        times = times if kept.all() else times[kept]
        if not self.options.period:  # whose calendar tells when batches begin and end
            self.arrival_collector.add_times(units, times)
        if chunk.gains:
            self.arrival_collector.add_gains(units, times, chunk.gains, self.placer.batching)

    def partial(self, stem: str | None, matches: Matches, notes: tuple[Notice, ...]) -> Partial:
        clock = self.placer.clock
        return Partial(
            source=self.source,
            stem=stem,
            options=self.options,
            layout=self.layout,
            clues=self.collector.clues(),
            ids=self.id_sampler.samples(),
            matches=matches,
            labels={role: list(codes) for role, codes in self.placer.codes.items()},
            cells=self.gatherer.cells(),
            asides={kind: merge(concatenate(parts)) for kind, parts in self.asides.items()},
            bins=self.bin_sums.bins(),
            levels=self.gatherer.levels,
            currencies=self.currencies,
            conventions=Conventions(self.decimal, clock.order, clock.numerals, clock.zoned),
            notes=(*notes, *self.layout.notes, *self.notes),
            clusters=self.cluster_collector.clusters(),
            segments=self.segment_collector.totals(),
            windows=self.windows,
            latest=self.placer.latest,
            batch_times=self.arrival_collector.batch_times,
            arrivals=self.arrival_collector.arrivals(),
        )

    def _in_plain_numbers(self, chunk: Chunk, experiment: Integers) -> list[Chunk]:
        """The reward's chunk and each metric's, without currencies and with the decimal mark."""
        chunks = [chunk, *(as_reward(chunk, metric) for metric in self.metrics)]
        chunks = [
            without_signs(part, experiment, found)
            for part, found in zip(chunks, self.currencies, strict=True)
        ]
        for part in chunks:
            self.decimal = self.decimal or values.find_decimal(
                without_percent_signs(part), self.point_is_usual
            )
        return [part._replace(decimal=self.decimal) for part in chunks]

    def _outcomes(self, units: Cells, further: list[Chunk]) -> Floats:
        """A row for each metric, the reward's first."""
        outcomes = np.empty((1 + len(further), units.size))
        outcomes[0] = units.origin
        for metric, chunk, row in zip(self.metrics, further, outcomes[1:], strict=True):
            if not values.clean_numbers(chunk, "outcome", row):
                row[:] = metric_totals(chunk, metric, units.counts).origin
        return outcomes

    def _with_chances(self, cells: Cells, chunk: Chunk, kept: Flags) -> Cells:
        if not self.probability:
            return cells
        probabilities = parse_probabilities(as_text(chunk.columns[OTHER + self.probability]))[kept]
        if isinstance(self.layout.kind, UnitRows):
            self._set_aside("probabilities", probability_bins(cells, probabilities))
        return cells.with_probabilities(probabilities)

    def _without_summaries(self, chunk: Chunk) -> Chunk:
        if not (summaries := summary_rows(chunk, self.layout.kind)).any():
            return chunk
        text = (
            f"{chunk.place(int(summaries.argmax()))} is labelled as a total or not at all, so it "
            "and any like it were left out. If it is data, give it a batch and an arm."
        )
        self.notes = self.notes or [Notice.of(Code.TOTAL_ROW, text)]
        return chunk.take(~summaries)

    def _set_aside(self, kind: str, cells: Cells) -> None:
        parts = self.asides.setdefault(kind, [])
        parts.append(merge(cells))
        # Waiting until the cells have doubled keeps the time linear.
        if sum(part.size for part in parts[1:]) > parts[0].size:
            parts[:] = [merge(concatenate(parts))]

    def _note_non_binary(self, cells: Cells) -> None:
        if cells.binary.all():
            return
        if (new := ~cells.binary & ~np.isin(cells.experiment, self.non_binary)).any():
            found = cells._replace(period=np.zeros_like(cells.period)).take(new)
            self._set_aside("non_binary", found)
            self.non_binary = np.union1d(self.non_binary, found.experiment)

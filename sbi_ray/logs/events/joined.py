"""The second pass over a log of assignments: a row for each unit, with a column for each metric."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.core.notices import Notice
from sbi_ray.logs.detect.labels import as_text
from sbi_ray.logs.events.ahead import read_ahead
from sbi_ray.logs.events.assignments import Assignments, Kept, Spool
from sbi_ray.logs.events.join import MIXED, REPEAT, Join
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.sources.source import Chunk, Gains, Source, Stream
from sbi_ray.logs.timing import Window

# The arm of the units that were seen in several. `repair.mixed_units` counts them and leaves them
# out.
_SEVERAL = "__multiple__"
_MOST_EVENTS = 1 << 20  # at a time, for a chunk of units that have many


@dataclass(frozen=True)
class Joined(Source):
    name: str
    assignments: Assignments
    spool: Spool
    join: Join
    kinds: NDArray[np.int8]  # by position
    caps: Mapping[str, Floats]  # by metric, and then by experiment
    windows: Mapping[str, Window]
    notes: tuple[Notice, ...]

    @property
    def stem(self) -> str | None:
        return self.assignments.source.stem

    def stream(self, options: ReadOptions, stack: ExitStack) -> Stream:
        found = self.assignments

        def read(positions: Mapping[str, int]) -> Iterator[Chunk]:
            metrics = {
                key: found.metrics[at] for key, at in positions.items() if at in found.metrics
            }
            chunks = (self._units(part, metrics, options.cuts_times) for part in self._parts())
            return stack.enter_context(read_ahead(chunks))

        notes = (*found.stream.notes, *self.notes)
        return found.stream._replace(
            read=read, notes=notes, windows=self.windows, zoned=found.zoned
        )

    def _parts(self) -> Iterator[Kept]:
        for held in self.assignments.spooled:
            size = len((kept := self.spool.get(self.name, *held)).times)
            parts = 1 + self.join.count(kept.start, kept.start + size) // _MOST_EVENTS
            edges = np.unique(np.linspace(0, size, parts + 1).astype(int)).tolist()
            yield from (_rows_of(kept, start, stop) for start, stop in pairwise(edges))

    def _units(self, kept: Kept, metrics: Mapping[str, str], with_gains: bool) -> Chunk:
        """`metrics` are named by the keys that they are to have."""
        chunk, size = kept.chunk, len(kept.times)
        kinds, matched = (
            self.kinds[kept.start : kept.start + size],
            self.join.matched(kept.start, kept.start + size),
        )
        columns, gains = dict(chunk.columns), None
        for key, name in metrics.items():
            counts = ~np.isnan(matched.amounts[name])
            rows, amounts = matched.positions[counts] - kept.start, matched.amounts[name][counts]
            caps = self.caps[name][kept.experiments]
            columns[key] = pa.array(np.minimum(np.bincount(rows, amounts, size), caps))
            if with_gains and key == "outcome":
                times = kept.times[rows] + matched.lags[counts]
                gains = Gains(chunk.rows[rows], times, *_gains(rows, amounts, caps[rows]))
        if (mixed := kinds == MIXED).any():
            columns["arm"] = pc.if_else(
                mixed, pa.scalar(_SEVERAL, pa.large_string()), as_text(columns["arm"])
            )
        chunk = chunk._replace(columns=columns, assigned=kept.times, gains=gains)
        # The rows that --where leaves out go on, as it tells a mistyped value by them.
        stay = (kinds != REPEAT) | ~kept.selected
        return chunk if stay.all() else chunk.take(stay)


def _rows_of(kept: Kept, start: int, stop: int) -> Kept:
    columns = {key: column[start:stop] for key, column in kept.chunk.columns.items()}
    chunk = kept.chunk._replace(columns=columns, rows=kept.chunk.rows[start:stop])
    return Kept(
        chunk,
        kept.start + start,
        kept.selected[start:stop],
        kept.experiments[start:stop],
        kept.times[start:stop],
    )


def _gains(rows: Integers, amounts: Floats, caps: Floats) -> tuple[Floats, Floats]:
    """What each event added to its unit's capped total, and to that total's square."""
    running = np.cumsum(amounts)
    earlier = (running - amounts)[rows.searchsorted(rows)]
    after, before = (np.minimum(total - earlier, caps) for total in (running, running - amounts))
    return after - before, after**2 - before**2

"""Adding up the rows of each cluster, which are those that share a value of --cluster.

A cluster's rows may lie anywhere in any file, so its totals are kept until all are read. Memory
therefore grows with the clusters. Ids are kept only as 64-bit hashes: among ten million clusters,
some two are taken for one in three logs of a million.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import pyarrow.compute as pc

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.logs.detect import values
from sbi_ray.logs.detect.labels import as_text
from sbi_ray.logs.detect.layout import Layout
from sbi_ray.logs.names import OTHER
from sbi_ray.logs.reduce.cells import Cells, group
from sbi_ray.logs.reduce.id_hashes import hashed_texts
from sbi_ray.logs.reduce.reading_kernel import Hashes
from sbi_ray.logs.remedies import where_option
from sbi_ray.logs.sources.arrays import keep_rows
from sbi_ray.logs.sources.source import Chunk


class ClusterTotals(NamedTuple):
    """Parallel arrays, with an entry for some rows of one cluster that share an arm."""

    hashes: Hashes
    arm: Integers
    # A batch's code, or else the rows' earliest time; 0 if the log has neither.
    period: Integers
    # Where one of the rows is, for messages.
    source: Integers
    row: Integers
    # A column for each metric, the reward's first, and a last one that counts the rows.
    totals: Floats

    @property
    def size(self) -> int:
        return len(self.hashes)

    def take(self, which: Integers | Flags) -> "ClusterTotals":
        return ClusterTotals._make(field[which] for field in self)

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def merged(self, *, by_period: bool) -> "ClusterTotals":
        """One entry for each cluster and arm, sorted so, with its least period or one for each."""
        order = np.lexsort((self.period, self.arm, self.hashes))
        keys = [key[order] for key in self[: 3 if by_period else 2]]
        differs = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
        starts = np.flatnonzero(np.append(True, differs))
        totals = np.add.reduceat(self.totals[order], starts)
        return self.take(order[starts])._replace(totals=totals)


class ClusterCollector:
    """Keeps a source's clusters, by experiment. Without --cluster it does nothing.

    The order of batches is known only from the whole log, so a cluster has an entry for each.
    """

    def __init__(self, layout: Layout) -> None:
        self.wanted = dict([layout.cluster] if layout.cluster else [])  # positions, by name
        self._in_batches = not layout.per_unit
        self._parts: dict[int, list[ClusterTotals]] = {}

    def add(self, chunk: Chunk, kept: Flags, rows: Cells, outcomes: Floats) -> None:
        """Take in the `kept` rows of a chunk, with their cells and each metric's outcomes."""
        for name in self.wanted:
            hashes = _hashes(chunk, name, kept)
            totals = np.column_stack([*outcomes, rows.counts])
            entries = ClusterTotals(hashes, rows.arm, rows.period, rows.source, rows.row, totals)
            order, starts = group(rows.experiment)
            for at in np.split(order, starts[1:]):
                parts = self._parts.setdefault(int(rows.experiment[at[0]]), [])
                parts.append(self._merged([entries.take(at)]))
                # Waiting until the entries have doubled keeps the time nearly linear.
                if sum(part.size for part in parts) >= 2 * parts[0].size and len(parts) > 1:
                    parts[:] = [self._merged(parts)]

    def clusters(self) -> dict[int, ClusterTotals]:
        return {code: self._merged(parts) for code, parts in self._parts.items()}

    def _merged(self, parts: list[ClusterTotals]) -> ClusterTotals:
        return ClusterTotals.joined(parts).merged(by_period=self._in_batches)


def _hashes(chunk: Chunk, name: str, kept: Flags) -> Hashes:
    """Of the ids in the rows that are kept. A row without one is refused."""
    ids = as_text(chunk.columns[OTHER + name])
    if (missing := values.is_blank(ids, values.NO_VALUE) & kept).any():
        at = int(missing.argmax())
        value = (ids[at].as_py() or "").strip()
        raise chunk.error(
            at,
            f"{name!r} is {repr(value) if value else 'empty'}, so the row's cluster is unknown. "
            "Fill it in, with an id of its own if the row was assigned alone, or leave such rows "
            f"out with {where_option(name, value, keeps=False)}.",
        )
    # One file may write 7 where another, which once had a gap in the column, writes 7.0.
    trimmed = pc.utf8_trim_whitespace(keep_rows(ids, kept))
    return hashed_texts(pc.replace_substring_regex(trimmed, r"^(-?\d+)\.0+$", r"\1"))[0]

"""Adding up unit rows once more for each value of the column of --by."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Flags
from sbi_ray.errors import InputError
from sbi_ray.logs import limits
from sbi_ray.logs.detect.labels import labels_of
from sbi_ray.logs.detect.layout import Layout
from sbi_ray.logs.names import OTHER
from sbi_ray.logs.reduce.cells import Cells
from sbi_ray.logs.reduce.gathering import Gatherer
from sbi_ray.logs.reduce.unit_sums import Bins, BinSums
from sbi_ray.logs.sources.source import Chunk


class SegmentTotals(NamedTuple):
    """These take the place of a `Partial`'s own, whose codes they use."""

    cells: Cells | None
    bins: Bins | None
    levels: dict[int, int]


class SegmentCollector:
    def __init__(self, source: str, layout: Layout) -> None:
        self._source, self._layout = source, layout
        self._sums: dict[str, tuple[Gatherer, BinSums]] = {}

    def split(self, chunk: Chunk, kept: Flags) -> Iterator[tuple[Flags, Gatherer, BinSums]]:
        """For each segment: which of the `kept` rows are in it, and what adds them up."""
        if not (name := self._layout.by):
            return
        labels = labels_of(chunk.columns[OTHER + name]).take(kept)
        present = {labels.texts[code]: code for code in np.flatnonzero(np.bincount(labels.codes))}
        refuse_many(self._source, name, len({*self._sums, *present}))
        for text, code in present.items():
            if text not in self._sums:
                metrics = 1 + len(self._layout.row_metrics)
                self._sums[text] = Gatherer(self._source, self._layout), BinSums(metrics)
            yield labels.codes == code, *self._sums[text]

    def totals(self) -> dict[str, SegmentTotals]:
        return {
            text: SegmentTotals(gatherer.cells(), bins.bins(), gatherer.levels)
            for text, (gatherer, bins) in self._sums.items()
        }


def refuse_many(place: str, column: str, values: int) -> None:
    if values > limits.MAX_SEGMENTS:
        raise InputError(
            f"{place}: --by {column!r} has too many values, over {limits.MAX_SEGMENTS}. So many "
            "segments would show little but chance. Group them into fewer, in a new column."
        )

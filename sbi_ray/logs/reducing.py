"""Reducing one source to its totals, a chunk at a time."""

from dataclasses import dataclass

import numpy as np

from sbi_ray.experiment import Integers
from sbi_ray.logs import limits, values
from sbi_ray.logs.binning import binned
from sbi_ray.logs.cells import Cells, concatenate, group, merge
from sbi_ray.logs.chunk import Chunk
from sbi_ray.logs.columns import match_columns
from sbi_ray.logs.options import DEFAULT_OPTIONS, ReadOptions
from sbi_ray.logs.rows import row_totals
from sbi_ray.logs.sources import Source, open_source, source_name, source_stem

LABELS = ("experiment", "batch", "arm")


@dataclass(frozen=True, eq=False)
class Partial:
    """One source's totals. It pickles, and does not grow with the number of units."""

    source: str
    stem: str | None
    roles: tuple[str, ...]
    # For each of LABELS, the text that the cells' codes stand for.
    labels: dict[str, list[str]]
    # None if there are no rows. Rows of totals stay apart, so that duplicates can be found.
    cells: Cells | None
    # The outcomes' histograms; None without unit rows.
    bins: Cells | None


def is_per_unit(roles: tuple[str, ...]) -> bool:
    return "outcome" in roles and "batch" not in roles


def reduce_source(source: Source, *, options: ReadOptions = DEFAULT_OPTIONS) -> Partial:
    """Read and check one source. `combine_partials` makes experiments of the results."""
    name = source_name(source)
    with open_source(source) as stream:
        positions = match_columns(name, stream.header)
        reducer = _Reducer(name, tuple(positions))
        for chunk in stream.read(positions):
            if len(chunk.rows):
                reducer.add(chunk)
    labels = {role: list(codes) for role, codes in reducer.codes.items()}
    cells = reducer.compact() if reducer.parts else None
    bins = reducer.bins[0] if reducer.bins else None
    return Partial(name, source_stem(source), reducer.roles, labels, cells, bins)


class _Reducer:
    def __init__(self, source: str, roles: tuple[str, ...]) -> None:
        self.source = source
        self.roles = roles
        self.codes: dict[str, dict[str, int]] = {role: {} for role in LABELS}
        self.parts: list[Cells] = []
        self.bins: list[Cells] = []
        self.units_seen: Integers = np.zeros(0, np.int64)
        self.compacted_size = 0
        self.added_size = 0

    def add(self, chunk: Chunk) -> None:
        zeros = np.zeros(len(chunk.rows), np.int64)
        experiment, period, arm = (
            values.labels(chunk, role, self.codes[role]) if role in self.roles else zeros
            for role in LABELS
        )
        if is_per_unit(self.roles):
            period = self._unit_positions(experiment)
        cells = Cells(experiment, period, arm, zeros, chunk.rows, *row_totals(chunk))
        self.parts.append(self._merged(cells))
        if "outcome" in self.roles:
            self.bins.append(binned(cells, self.parts[-1]))
        self.added_size += self.parts[-1].size
        # Waiting until the cells have doubled keeps the time linear.
        if self.added_size >= self.compacted_size:
            self.compact()

    def compact(self) -> Cells:
        """Merge all that has been read, and check it against the limits."""
        cells = concatenate(self.parts)
        self.parts.clear()
        arms = _distinct(cells.experiment, cells.arm)
        cells = self._merged(cells, arms)
        limits.check_size(
            self.source,
            arms=arms,
            batches=_distinct(cells.experiment, cells.period) if "batch" in self.roles else 1,
            units=np.bincount(cells.experiment, cells.counts),
        )
        if self.bins:
            self.bins = [merge(concatenate(self.bins))]
        self.parts, self.compacted_size, self.added_size = [cells], cells.size, 0
        return cells

    def _merged(self, cells: Cells, arms: Integers | int = 1) -> Cells:
        if is_per_unit(self.roles):
            run = limits.run_length(self.units_seen, arms)[cells.experiment]
            cells = cells._replace(period=cells.period // run * run)
        return merge(cells) if "outcome" in self.roles else cells

    def _unit_positions(self, experiment: Integers) -> Integers:
        """How many units of its experiment came before each row."""
        added = np.bincount(experiment, minlength=len(self.units_seen))
        before = np.pad(self.units_seen, (0, len(added) - len(self.units_seen)))
        self.units_seen = before + added
        order, _ = group(experiment)
        positions = np.empty_like(experiment)
        positions[order] = np.arange(len(order)) + np.repeat(before + added - added.cumsum(), added)
        return positions


def _distinct(experiment: Integers, codes: Integers) -> Integers:
    """How many different codes each experiment has."""
    order, starts = group(experiment, codes)
    return np.bincount(experiment[order[starts]])

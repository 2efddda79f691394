"""Gathering a source's cells as its rows come in, and merging them so that memory stays bounded."""

import numpy as np
from numpy.typing import ArrayLike

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.logs import limits
from sbi_ray.logs.detect.layout import Layout
from sbi_ray.logs.kinds import TotalRows
from sbi_ray.logs.reduce import timeline
from sbi_ray.logs.reduce.cells import Cells, by_experiment, concatenate, group, merge
from sbi_ray.logs.reduce.unit_sums import CellSums


class Gatherer:
    def __init__(self, source: str, layout: Layout) -> None:
        self._source, self._layout = source, layout
        self.on_timeline = layout.per_unit and "time" in layout.roles
        self._in_runs = layout.per_unit and not self.on_timeline
        self.levels: dict[int, int] = {}  # on the timeline, by experiment
        self._parts: list[Cells] = []
        self._sums = CellSums(1 + len(layout.row_metrics))
        self._first_units: list[tuple[Cells, Floats]] = []
        self._units_seen: Integers = np.zeros(0, np.int64)
        self._compacted_size = self._added_size = self._reviewed_size = 0

    def add_rows(self, rows: Cells) -> None:
        """Take in any rows, each as a cell with all its metrics."""
        self._keep(self._merged(self._positioned(rows)))

    def add_units(self, units: Cells, outcomes: Floats) -> None:
        """Several times faster, for units that have no probabilities and are on no timeline.

        `units` need only their places, and `outcomes` has a row for each metric.
        """
        self._first_units.append((self._positioned(units), outcomes))
        # A cell takes ten times a unit's memory, so units wait until they are known to form runs.
        if not self._in_runs or self._units_seen.sum() > limits.MAX_RUNS:
            self._add_up()

    def cells(self) -> Cells | None:
        """All of them, once the last row has been added."""
        self._add_up()
        if self._sums.size:
            self._parts.append(self._sums.cells())
        return self._compact() if self._parts else None

    def _add_up(self) -> None:
        while self._first_units:
            units, outcomes = self._first_units.pop(0)
            self._sums.add(self._in_their_runs(units) if self._in_runs else units, outcomes)
        # Looking only when the cells have doubled keeps the time linear.
        if self._sums.size <= 2 * self._reviewed_size:
            return
        if self._in_runs:  # which grow longer, so that the earlier ones must be merged
            self._keep(self._sums.cells())
            self._sums = CellSums(1 + len(self._layout.row_metrics))
            self._reviewed_size = limits.MAX_LONG_RUNS
        else:
            self._check_size(self._sums.cells())
            self._reviewed_size = self._sums.size

    def _keep(self, cells: Cells) -> None:
        self._parts.append(cells)
        self._added_size += cells.size
        if self._added_size >= self._compacted_size:
            self._compact()

    def _compact(self) -> Cells:
        """Merge all that has been kept, and check it against the limits."""
        cells = concatenate(self._parts)
        self._parts.clear()
        arms = _distinct(cells.experiment, cells.arm)
        cells = self._thinned(cells) if self.on_timeline else self._merged(cells, arms)
        self._check_size(cells)
        self._parts, self._compacted_size, self._added_size = [cells], cells.size, 0
        return cells

    def _check_size(self, cells: Cells) -> None:
        has_batches = "batch" in self._layout.roles
        limits.check_size(
            self._source,
            arms=_distinct(cells.experiment, cells.arm),
            batches=_distinct(cells.experiment, cells.period) if has_batches else 1,
            units=np.bincount(cells.experiment, cells.counts),
        )

    def _merged(self, cells: Cells, arms: ArrayLike = 1) -> Cells:
        if self.on_timeline or isinstance(self._layout.kind, TotalRows):
            return cells
        return merge(self._in_their_runs(cells, arms) if self._in_runs else cells)

    def _in_their_runs(self, cells: Cells, arms: ArrayLike = 1) -> Cells:
        """With the position at which each one's run begins. A run's length is a power of two."""
        lengths = limits.run_length(self._units_seen, arms)[cells.experiment]
        return cells._replace(period=cells.period & -lengths)

    def _thinned(self, cells: Cells) -> Cells:
        parts = []
        for code, part in by_experiment(cells).items():
            level = self.levels.get(code, timeline.UNMERGED)
            thinned, self.levels[code] = timeline.thinned(part, level)
            parts.append(thinned)
        return concatenate(parts)

    def _positioned(self, rows: Cells) -> Cells:
        """Without batches or times, a unit's period is how many of its experiment's came before."""
        if not self._in_runs:
            return rows
        added = np.bincount(rows.experiment, minlength=len(self._units_seen))
        before = np.pad(self._units_seen, (0, len(added) - len(self._units_seen)))
        self._units_seen = before + added
        order, _ = group(rows.experiment)
        positions = np.empty_like(rows.experiment)
        positions[order] = np.arange(len(order)) + np.repeat(before + added - added.cumsum(), added)
        return rows._replace(period=positions)


def _distinct(experiment: Integers, codes: Integers) -> Integers:
    """How many different codes each experiment has."""
    order, starts = group(experiment, codes)
    return np.bincount(experiment[order[starts]])

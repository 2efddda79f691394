"""One source's totals, and the share of them that concerns some of its experiments."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sbi_ray.core.arrays import Integers
from sbi_ray.core.notices import Notice
from sbi_ray.logs.conditions import Condition
from sbi_ray.logs.detect import hints
from sbi_ray.logs.detect.currency import Currencies
from sbi_ray.logs.detect.layout import Layout
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.reduce.arrivals import Arrivals, BatchTimes
from sbi_ray.logs.reduce.by_segment import SegmentTotals
from sbi_ray.logs.reduce.cells import Cells
from sbi_ray.logs.reduce.clues import Clues
from sbi_ray.logs.reduce.cluster_totals import ClusterTotals
from sbi_ray.logs.reduce.id_samples import IdSample
from sbi_ray.logs.reduce.selecting import Matches
from sbi_ray.logs.reduce.unit_sums import Bins
from sbi_ray.logs.sources.arrays import take_rows
from sbi_ray.logs.timing import Window

ASIDES = ("probabilities", "pending", "non_binary")
T = TypeVar("T")


class Conventions(NamedTuple):
    """How a source writes numbers and times, as far as its rows have shown."""

    decimal: str | None = None
    date_order: str | None = None
    numerals: str | None = None
    zoned: bool | None = None


@dataclass(frozen=True, eq=False)
class Partial:
    """The totals of a source, or of a piece of one. It grows with clusters, but not with units."""

    source: str
    stem: str | None
    options: ReadOptions
    layout: Layout
    clues: Clues
    ids: dict[str, IdSample]  # by the name of an ignored column
    matches: Matches
    # For each of LABELS, the text that the cells' codes stand for.
    labels: dict[str, list[str]]
    # None if there are no rows. Rows of totals stay apart, so that duplicates can be found.
    cells: Cells | None
    # By experiment and arm: the histogram of unit rows' "probabilities", the "pending" units that
    # were dropped, and the first "non_binary" rows. Each is there only if it has cells.
    asides: dict[str, Cells]
    bins: Bins | None  # of unit rows' outcomes
    # For single units with times: each merged experiment's level on the timeline, by its code.
    levels: dict[int, int]
    currencies: list[dict[int, Currencies]]  # by metric, then by the experiment's code
    conventions: Conventions
    notes: tuple[Notice, ...]
    # In a long log of totals, what each further metric's rows hold.
    long_metrics: dict[str, "Partial"] = field(default_factory=dict)
    clusters: dict[int, ClusterTotals] = field(default_factory=dict)  # by the experiment's code
    windows: dict[str, Window] = field(default_factory=dict)  # of the columns from events
    batch_times: BatchTimes = field(default_factory=dict)
    arrivals: Arrivals | None = None
    latest: int = 0  # the time of the last row, in any experiment
    segments: dict[str, SegmentTotals] = field(default_factory=dict)  # of unit rows, by value

    @property
    def zoned(self) -> bool | None:
        return self.conventions.zoned

    @property
    def size(self) -> int:
        """How many entries its tables have, at some 40 bytes each."""
        tables = (self.cells, self.bins, self.arrivals, *self.asides.values(), *self.ids.values())
        tables += (*self.clusters.values(), *self.clues.units.values())  # type: ignore[arg-type]
        tables += tuple(table for one in self.segments.values() for table in (one.cells, one.bins))
        return sum(len(table[0]) for table in tables if table)

    @property
    def holds_ids(self) -> bool:
        """Whether it has ids as they were written: in rows of totals, or as values of --where."""
        written = {*self.clues.columns, *self.matches.seen}
        written.update(filter(None, [self.layout.by]))
        written.update(key[0] for tally in self.clues.tallies.values() for key in tally)
        given = {self.layout.names.get("unit"), self.options.cluster}
        names_ids = (name in given or hints.names_id(name) for name in written - self._labelling)
        return any(names_ids) or any(part.holds_ids for part in self.long_metrics.values())

    @property
    def _labelling(self) -> set[str]:
        """The columns whose values name experiments, batches and arms."""
        return {self.layout.names[role] for role in self.labels if role in self.layout.names}

    def of_segment(self, value: str) -> "Partial":
        totals = self.segments.get(value, SegmentTotals(None, None, {}))
        return replace(self, asides={}, arrivals=None, segments={}, **totals._asdict())

    def meeting(self, conditions: Iterable[Condition]) -> "Partial":
        """A copy in which these conditions of --where count as met, and so not as mistyped."""
        return replace(self, matches=replace(self.matches, met={*self.matches.met, *conditions}))

    def only(self, experiments: Collection[str]) -> "Partial":
        """A copy without the other experiments. What concerns the whole source is kept."""
        wanted = np.array([name in experiments for name in self.labels["experiment"]], np.bool_)
        codes = dict(zip(np.flatnonzero(wanted).tolist(), range(wanted.sum()), strict=True))
        parts = (self.cells, *self.asides.values())
        used = np.zeros(len(self.labels["arm"]), np.bool_)
        for part in filter(None, parts):
            used[part.arm[wanted[part.experiment]]] = True
        new_experiments, new_arms = wanted.cumsum() - 1, used.cumsum() - 1

        def rows(table: Any) -> Any:
            table = table.take(np.flatnonzero(wanted[table.experiment]))
            return table._replace(
                experiment=new_experiments[table.experiment], arm=new_arms[table.arm]
            )

        def entries(by_code: dict[int, T]) -> dict[int, T]:
            return {new: by_code[old] for old, new in codes.items() if old in by_code}

        def segment(
            cells: Cells | None, bins: Bins | None, levels: dict[int, int]
        ) -> SegmentTotals:
            cells = cells and rows(cells)
            return SegmentTotals(
                cells if cells and cells.size else None, bins and rows(bins), entries(levels)
            )

        cells = self.cells and rows(self.cells)
        asides = {kind: rows(part) for kind, part in self.asides.items()}
        clusters = entries(self.clusters).items()
        clues = _of_rows(self.clues, cells.row if cells else np.zeros(0, np.int64))
        kept = {"experiment": wanted, "arm": used}
        return replace(
            self,
            clues=Clues(
                *clues,
                entries(self.clues.tallies),
                entries(self.clues.crowded),
                entries(self.clues.units),
            ),
            ids={name: rows(sample) for name, sample in self.ids.items()},
            labels=self.labels
            | {role: [self.labels[role][at] for at in np.flatnonzero(kept[role])] for role in kept},
            cells=cells if cells and cells.size else None,
            asides={kind: part for kind, part in asides.items() if part.size},
            bins=self.bins and rows(self.bins),
            arrivals=self.arrivals and rows(self.arrivals),
            segments={value: segment(*one) for value, one in self.segments.items()},
            batch_times=entries(self.batch_times),
            levels=entries(self.levels),
            currencies=list(map(entries, self.currencies)),
            long_metrics={name: part.only(experiments) for name, part in self.long_metrics.items()},
            clusters={code: part._replace(arm=new_arms[part.arm]) for code, part in clusters},
        )


def _of_rows(clues: Clues, rows: Integers) -> tuple[Integers, dict[str, Any]]:
    """The numbers and the other columns of only these rows of totals."""
    positions = np.flatnonzero(np.isin(clues.rows, rows))
    columns = {name: take_rows(column, positions) for name, column in clues.columns.items()}
    return clues.rows[positions], columns

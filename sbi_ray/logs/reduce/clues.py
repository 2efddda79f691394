"""Keeping what the columns without a role say of a source's rows, for the repairs and checks.

A column such as `country` or `user_id` plays no part in the totals, but shows whether rows overlap.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from sbi_ray.core.arrays import Flags, Integers
from sbi_ray.logs.detect import hints
from sbi_ray.logs.detect.labels import as_text, combined, encode
from sbi_ray.logs.detect.layout import Layout
from sbi_ray.logs.kinds import UnitRows
from sbi_ray.logs.reduce.cells import Cells
from sbi_ray.logs.reduce.unit_samples import UnitSample, UnitSampler
from sbi_ray.logs.sources.arrays import as_numpy, keep_rows, matches

# Bounds the memory for very wide exports. The columns likeliest to matter are kept first.
_MOST_COLUMNS = 100
# A column with more distinct values names no metric, so it is not tallied, which bounds memory.
_MOST_VALUES = 1_000
_TEN_OR_MORE = r"^\s*[1-9](\d|[,. ']\d{3}\s*$)[\d,. ']*$"


@dataclass
class Clues:
    """Rows of totals keep their other columns whole; unit rows keep only bounded summaries."""

    # The numbers of the rows of totals, and each other column's text in those rows.
    rows: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    columns: dict[str, pa.Array] = field(default_factory=dict)
    # The rest are by experiment. The unit rows with each column, arm and value:
    tallies: dict[int, Counter[tuple[str, str, str]]] = field(default_factory=dict)
    # By column that may count a row's units: the rows where it is 10 or more, less the others.
    crowded: dict[int, Counter[str]] = field(default_factory=dict)
    units: dict[int, UnitSample] = field(default_factory=dict)


class ClueCollector:
    def __init__(self, layout: Layout, units_may_repeat: bool = True) -> None:
        self.of_units = isinstance(layout.kind, UnitRows)
        unit = layout.names.get("unit") if units_may_repeat else None
        self.unit = unit if self.of_units else None
        names = sorted(layout.others, key=lambda name: (not hints.is_telling(name), name))
        if self.of_units:  # too many rows to read columns that are unlikely to matter
            names = [name for name in names if hints.matters_to_units(name) or name == self.unit]
        # The columns to read, by name.
        self.wanted = {name: layout.others[name] for name in names[:_MOST_COLUMNS]}
        self.wanted |= {
            name: layout.others[name]
            for name in (unit, *layout.segments, None if self.of_units else layout.by)
            if name
        }
        self._clues, self._sampler = Clues(), UnitSampler()
        self._rows: list[Integers] = []
        self._columns: dict[str, list[pa.Array]] = {name: [] for name in self.wanted}
        self._values: dict[str, set[str]] = {name: set() for name in self.wanted}

    def add(
        self, columns: dict[str, pa.Array], cells: Cells, pending: Flags, arms: list[str]
    ) -> None:
        """Take in a chunk's columns, by name, and its cells, one for each row."""
        if not self.of_units:
            self._rows.append(cells.row)
            for name, text in columns.items():
                self._columns[name].append(as_text(text))
            return
        for name, column in columns.items():
            if name == self.unit and not pending.any():
                self._sampler.add(column, cells.experiment, cells.row)
            elif name == self.unit:
                known = ~pending
                self._sampler.add(
                    keep_rows(column, known), cells.experiment[known], cells.row[known]
                )
            elif hints.counts_units(name):
                votes = np.bincount(cells.experiment, 2.0 * _is_crowd(column) - 1)
                for code in np.flatnonzero(votes).tolist():
                    self._clues.crowded.setdefault(code, Counter())[name] += int(votes[code])
            elif len(self._values[name]) <= _MOST_VALUES:
                self._tally(name, as_text(column), cells, pending, arms)

    def clues(self) -> Clues:
        if self._rows:
            self._clues.rows = np.concatenate(self._rows)
            self._clues.columns = {
                name: pa.concat_arrays(parts) for name, parts in self._columns.items()
            }
        for tally in self._clues.tallies.values():
            for key in [key for key in tally if len(self._values[key[0]]) > _MOST_VALUES]:
                del tally[key]
        self._clues.units = self._sampler.samples()
        return self._clues

    def _tally(
        self, name: str, text: pa.Array, cells: Cells, pending: Flags, arms: list[str]
    ) -> None:
        labels = encode(name, text)
        self._values[name].update(labels.texts[: _MOST_VALUES + 1])
        if len(self._values[name]) > _MOST_VALUES:
            return
        if hints.is_status(name):  # rows that are dropped as pending need no warning
            labels, cells = labels.take(~pending), cells.take(~pending)
        keys = combined(cells.experiment, cells.arm, labels.codes)
        _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
        for at, count in zip(firsts, counts.tolist(), strict=True):
            tally = self._clues.tallies.setdefault(int(cells.experiment[at]), Counter())
            tally[name, arms[cells.arm[at]], labels.texts[labels.codes[at]]] += count


def _is_crowd(column: pa.Array) -> Flags:
    """Where a count is 10 or more."""
    if pa.types.is_integer(column.type) and not column.null_count:
        return np.asarray(as_numpy(column).astype(np.int64) >= 10)
    return matches(as_text(column), _TEN_OR_MORE)

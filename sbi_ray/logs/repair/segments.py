"""Telling apart the rows of totals that share a batch and an arm.

Such rows are added up, which is right only if they are segments: groups of different units, such as
countries. So the columns that label them are found here, and rows that are copies are refused.
"""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sbi_ray.core.arrays import Integers
from sbi_ray.errors import InputError
from sbi_ray.logs.detect import hints
from sbi_ray.logs.detect.labels import Labels, combined, encode
from sbi_ray.logs.names import plain_name, words
from sbi_ray.logs.reduce.cells import Cells
from sbi_ray.logs.reduce.pooling import PooledLog
from sbi_ray.logs.remedies import column_option
from sbi_ray.logs.sources.arrays import take_rows

_NUMBER = re.compile(r"\W{0,3}\d[\d,.' ]*(e[+-]?\d+)?\W{0,3}|nan?|null|", re.IGNORECASE)
_ROW_ID = re.compile("(row|record|line)?(id|uuid|number|num|no|index)|row")
# Two segments with no more units than this often have the same totals by chance, so that is no sign
# of a copy. With more, it is refused unless the segments are known to be distinct.
_FEW_UNITS = 50


def cell_keys(cells: Cells) -> Integers:
    """A code from 0 for each batch and arm."""
    return combined(cells.period, cells.arm)


def labelling_columns(log: PooledLog, cells: Cells) -> list[Labels]:
    """The other columns that label these rows and vary within a batch and arm, likeliest first."""
    keys = cell_keys(cells)
    if keys.max() + 1 == cells.size:
        return []
    columns = [
        column
        for column in read_columns(log, cells, column_names(log, cells))
        if combined(keys, column.codes).max() > keys.max() and _labels(log, column, keys)
    ]
    return sorted(
        columns,
        key=lambda column: (
            not is_trusted(log, column.name),
            _holds_probabilities(log, column.name),
            hints.may_repeat_units(column.name),
            are_numbers(column.texts),
            len(column.texts),
        ),
    )


def column_names(log: PooledLog, cells: Cells) -> list[str]:
    return sorted(
        {name for source in np.unique(cells.source) for name in log.partials[source].clues.columns}
    )


def read_columns(log: PooledLog, cells: Cells, names: Sequence[str]) -> list[Labels]:
    """The named columns in these rows, empty where a source lacks one."""
    order = np.argsort(cells.source, kind="stable")
    parts: dict[str, list[pa.Array]] = {name: [] for name in names}
    for its_rows in np.split(order, np.flatnonzero(np.diff(cells.source[order])) + 1):
        clues = log.partials[cells.source[its_rows[0]]].clues
        positions = np.searchsorted(clues.rows, cells.row[its_rows])
        for name in names:
            if name in clues.columns:
                parts[name].append(take_rows(clues.columns[name], positions))
            else:
                parts[name].append(pa.nulls(len(its_rows), pa.large_string()))
    back = np.argsort(order)
    return [encode(name, pa.concat_arrays(parts[name])).take(back) for name in names]


def telling_apart(cells: Cells, columns: Sequence[Labels]) -> list[Labels]:
    """As few of the columns as tell apart all the rows that they can."""
    keys = told = cell_keys(cells)
    chosen: list[Labels] = []
    for column in columns:
        if (finer := combined(told, column.codes)).max() > told.max():
            told = finer
            chosen.append(column)
    for column in chosen[::-1]:
        rest = [other for other in chosen if other is not column]
        if combined(keys, *(other.codes for other in rest)).max() == told.max():
            chosen = rest
    return chosen


def is_trusted(log: PooledLog, name: str) -> bool:
    """Whether rows that differ in this column are known to hold different units."""
    return name in (*log.layout.segments, log.layout.by) or hints.is_segment(name)


def are_numbers(texts: Sequence[str]) -> bool:
    return all(map(_NUMBER.fullmatch, texts))


def _holds_probabilities(log: PooledLog, name: str) -> bool:
    is_sure = "probability" in log.options.columns or not hints.is_bare_weight(name)
    return is_sure and name == log.layout.probability


def _labels(log: PooledLog, column: Labels, keys: Integers) -> bool:
    """Whether the column labels segments.

    Measures such as a cost, and row numbers, differ from row to row without labelling them.
    """
    if is_trusted(log, column.name) or column.name == log.layout.names.get("unit"):
        return True
    if _holds_probabilities(log, column.name):  # as after GROUP BY batch, arm, propensity
        return True
    if _ROW_ID.fullmatch(plain_name(column.name)):
        return False
    if not are_numbers(column.texts) or {"id", "code"} & {*words(column.name)}:
        return True
    is_hinted = hints.may_name_metric(column.name) or hints.may_repeat_units(column.name)
    recurs = is_hinted or 2 * len(column.texts) <= len(keys)
    return recurs and bool(len(column.texts) <= 1.5 * np.bincount(keys).max())


def refuse_copies(log: PooledLog, cells: Cells) -> None:
    """Refuse a row that repeats another, as when an export was appended to a log twice."""
    apart = telling_apart(cells, labelling_columns(log, cells))
    names = [column.name for column in apart]
    are_declared = set(names) <= set(log.layout.segments)
    are_trusted = all(is_trusted(log, name) for name in names)
    totals = (cells.counts, cells.origin, cells.excess, cells.squared_deviations)
    keys = np.stack(
        (cells.period, cells.arm, *totals) if "batch" in log.layout.roles else (cells.arm,)
    )
    # Some small segments agree by chance, but most rows do so only in a copy.
    alike, _ = _repeats(np.stack((cells.period, cells.arm, *totals)))
    are_few = 2 * len(alike) < cells.size
    are_small = bool((cells.counts[alike] <= _FEW_UNITS).all())
    if are_trusted:
        is_chance = are_few or are_small
    else:  # without batches, a column that tells rows apart may hold the batches
        is_chance = are_few and are_small and "batch" in log.layout.roles
    if apart and (are_declared or is_chance):
        keys = np.vstack((keys, *(column.codes for column in apart)))
    copies, originals = _repeats(keys)
    if not len(copies):
        return
    if "batch" in log.layout.roles:
        problem = "the batch, arm and totals"
        remedy = "If it was exported twice, remove the copy; if not, add the two rows up."
    else:
        problem = "the arm"
        remedy = "Name the batch column with --column batch=NAME, or give one row per arm."
    first = int(copies.argmin())
    copy, original = copies[first], originals[first]
    if cells.counts.max() == 1:
        remedy = "If a row is one unit, name its outcome with --column outcome=NAME."
    elif any(column.codes[copy] != column.codes[original] for column in apart):
        remedy += (
            f" If rows that differ in {' and '.join(map(repr, names))} hold different units of one "
            f"batch, give {column_option('segment', ','.join(names))} to add them up."
        )
    raise InputError(
        f"{log.place(cells, copy)}: repeats {problem} of {log.place(cells, original)}. {remedy}"
    )


def _repeats(keys: NDArray[np.number]) -> tuple[Integers, Integers]:
    """The columns of `keys` that equal an earlier one, and those earlier ones."""
    order = np.lexsort(keys)
    repeats = np.flatnonzero((np.diff(keys[:, order]) == 0).all(axis=0))
    return order[repeats + 1], order[repeats]

"""Rows that add up the others, as at the foot of a spreadsheet, and must not count twice."""

import re

import numpy as np
from numpy.typing import NDArray

from sbi_ray.logs import values
from sbi_ray.logs.cells import Cells
from sbi_ray.logs.chunk import Chunk, matches

_TOTAL = r"(?i)^\s*((.* |sub)?totals?|gesamt(ergebnis)?|summe|totale|totaal)\s*:?\s*$"
_MAYBE_TOTAL = r"(?i)^\s*(sum|all( arms| variants)?|overall|combined)\s*:?\s*$"
_FOOT_ROWS = 10


def summary_rows(chunk: Chunk) -> NDArray[np.bool_]:
    """Rows that say Total where a batch belongs, or beside a label that is left empty."""
    # Unit rows are too many to search, and a total amid them is refused for its empty label.
    start = max(len(chunk.rows) - _FOOT_ROWS, 0) if "outcome" in chunk.columns else 0
    foot = chunk.take(np.arange(len(chunk.rows)) >= start) if start else chunk
    named, unplaced = np.zeros((2, len(foot.rows)), np.bool_)
    for role in chunk.columns.keys() & {"experiment", "batch", "time", "arm"}:
        column = values.plain(foot, role)
        unplaced |= values.is_blank(column)
        if values.is_text(column.type):
            named |= (total := matches(column, _TOTAL) | matches(column, _MAYBE_TOTAL))
            unplaced |= total & (role in ("batch", "time")) & matches(column, r"^\D*$")
    return np.concatenate((np.zeros(start, np.bool_), named & unplaced))


def is_total(name: str) -> bool:
    return bool(re.match(_TOTAL, name))


def adds_up_the_others(cells: Cells, code: int, name: str) -> bool:
    """Whether this arm is named like a total, and in each batch is one."""
    if not (is_total(name) or re.match(_MAYBE_TOTAL, name)) or len(np.unique(cells.arm)) < 3:
        return False
    sign = np.where(cells.arm == code, -1, 1)
    periods = np.unique(cells.period, return_inverse=True)[1]
    return not np.bincount(periods, sign * cells.counts).any()

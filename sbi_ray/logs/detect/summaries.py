"""Labels that say a row is a total of others, as at the foot of a spreadsheet, or of no one arm.

Rows that the labels alone give away are left out as they are read. For the rest, `repair/` asks how
much a label suggests a total, and lets the arithmetic decide.
"""

import re

import numpy as np
import pyarrow as pa

from sbi_ray.core.arrays import Flags
from sbi_ray.logs.detect import values
from sbi_ray.logs.kinds import RowKind, TotalRows, UnitRows
from sbi_ray.logs.sources.arrays import matches
from sbi_ray.logs.sources.source import Chunk

_TOTAL = r"(?i)^\s*((.* |sub)?totals?|gesamt(ergebnis)?|summe|totale|totaal)\s*:?\s*$"
_MAYBE_TOTAL = r"(?i)^\s*(sum|all( arms| variants)?|overall|combined)\s*:?\s*$"
_ALL_OF = (
    r"(?i)^[\W_]*((all|total|overall)([\W_]+(?!other)(\w+s|traffic|time))?|setup(wide)?|global"
    r"|both|any|every(one|thing)|alle|tous|todos)[\W_]*$"
)
_EMPTY = r"(?i)|\(?(null|none|nan|#?n/?a|blank|empty)\)?|<na>|\\n|[-–—*.]"
_SEVERAL = "(multiple|multi|mixed|several)"
# PostHog writes $multiple and GrowthBook __multiple__. No arm would be marked or worded so.
_MIXED = (
    rf"(?i)[$_(\[<*]+{_SEVERAL}[$_)\]>*]*"
    rf"|[\W_]*{_SEVERAL}[\W_]*(variants|variations|arms|groups?|exposures?|assignments?)[\W_]*"
)
_MAYBE_MIXED = rf"(?i){_SEVERAL}|both|cross-?overs?|contaminated|conflict(ed|ing)?"
# Of unit rows, only a chunk's last few are searched, for speed. Totals stand at a file's foot.
_FOOT_ROWS = 10


def summary_rows(chunk: Chunk, kind: RowKind) -> Flags:
    """The rows that are plainly totals by their labels alone.

    Such a row says Total where a batch belongs, or beside a label that is left empty. Among totals
    of several experiments, a row with no label at all is the grand total.
    """
    # Unit rows are too many to search, and a total amid them is refused for its empty label.
    start = max(len(chunk.rows) - _FOOT_ROWS, 0) if isinstance(kind, UnitRows) else 0
    roles = chunk.columns.keys() & {"experiment", "batch", "time", "arm"}
    columns = {role: chunk.columns[role][start:] for role in roles}
    foot = chunk._replace(columns=columns, rows=chunk.rows[start:])
    named, unplaced = np.zeros((2, len(foot.rows)), np.bool_)
    grand = np.full(len(foot.rows), isinstance(kind, TotalRows) and "experiment" in chunk.columns)
    labels = {role: values.plain(foot, role) for role in roles}
    texts = {role: column for role, column in labels.items() if values.is_text(column.type)}
    for column in labels.values():
        unplaced |= (blank := values.is_blank(column))
        grand &= blank
    for role in texts.keys() & {"batch", "time"}:
        if (worded := matches(texts[role], r"^\D*$")).any():
            unplaced |= worded & _say_total(texts[role])
    if unplaced.any():  # the patterns are slow to compile, and most chunks have no such row
        for column in texts.values():
            named |= _say_total(column)
    return np.concatenate((np.zeros(start, np.bool_), (named & unplaced) | grand))


def _say_total(labels: pa.Array) -> Flags:
    return matches(labels, _TOTAL) | matches(labels, _MAYBE_TOTAL)


def is_total(name: str) -> bool:
    """Whether the label plainly says total, as `Grand Total` does."""
    return bool(re.match(_TOTAL, name))


def is_all_arms(name: str) -> bool:
    """Whether, as an arm, it would stand for all of them: `Total`, `All` or `Overall`."""
    return is_total(name) or bool(re.match(_MAYBE_TOTAL, name))


def may_be_total(name: str) -> bool:
    """Whether, as a segment, it could stand for all of them: `Any`, or `All countries`."""
    return is_all_arms(name) or bool(re.match(_ALL_OF, name))


def is_mixed(name: str) -> bool:
    """Whether, as an arm, it plainly stands for the units that were seen in several."""
    return bool(re.fullmatch(_MIXED, name))


def may_be_mixed(name: str) -> bool:
    """Whether it could stand for those, but could name a real arm too, as `both` could."""
    return bool(re.fullmatch(_MAYBE_MIXED, name))


def is_empty(name: str) -> bool:
    """Whether the label is one of the ways to write nothing, as SQL does in a roll-up."""
    return bool(re.fullmatch(_EMPTY, name))

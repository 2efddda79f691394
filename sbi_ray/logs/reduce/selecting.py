"""Choosing the rows to add up: those that --where keeps, with one row for each unit.

A long log has a row for each unit and metric. Each metric gets a filter of its own, and the rows
that the filters keep are pivoted into one as they stream.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from sbi_ray.core.arrays import Flags
from sbi_ray.core.notices import Code, Notice
from sbi_ray.errors import InputError
from sbi_ray.logs.conditions import Condition, comparable, parse_condition
from sbi_ray.logs.detect.labels import as_text, labels_of, same_text
from sbi_ray.logs.detect.layout import Layout
from sbi_ray.logs.detect.long_form import LongForm
from sbi_ray.logs.detect.summaries import is_mixed
from sbi_ray.logs.detect.values import clean_label, is_blank
from sbi_ray.logs.names import FURTHER, OTHER, position_of
from sbi_ray.logs.remedies import some, where_option
from sbi_ray.logs.sources.source import Chunk, Stream

# How many of a column's values a message lists.
_MOST_SEEN = 20
# Rows of one metric that are held until the other metrics' come. It bounds memory, to some tens of
# megabytes, and a log whose rows of one unit lie further apart is refused.
MOST_WAITING = 500_000
_PIVOT_REMEDY = (
    "Give every unit one row for each metric, with 0 where nothing happened, and keep each "
    "unit's rows together in one file. Or export each metric as a column."
)


@dataclass
class Matches:
    """What a source's rows made of the conditions, to tell later whether one was mistyped."""

    kept: bool = False
    met: set[Condition] = field(default_factory=set)  # those whose value some row has
    # The first values of each condition's column, in sorted order.
    seen: dict[str, list[str]] = field(default_factory=dict)


class RowFilter:
    """A row stays if, in each column, it has one of the values asked for and none ruled out."""

    def __init__(self, source: str, header: Sequence[str], where: Sequence[str]) -> None:
        self.conditions: dict[int, list[Condition]] = {}
        for condition in map(parse_condition, where):
            at = position_of(source, header, condition.column, f"--where {condition}")
            self.conditions.setdefault(at, []).append(condition)
        self.matches = Matches()

    def keep(self, columns: Mapping[int, pa.Array]) -> Flags:
        """Which rows stay, given the columns by their position."""
        verdicts = [self._keep(columns[at], tests) for at, tests in self.conditions.items()]
        keep: Flags = np.logical_and.reduce(verdicts)
        self.matches.kept |= bool(keep.any())
        return keep

    def _keep(self, column: pa.Array, conditions: list[Condition]) -> Flags:
        labels = labels_of(column)
        is_number = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
        keys = [_key(text, is_number) for text in labels.texts]
        wanted = np.full(len(keys), not any(condition.keeps for condition in conditions))
        unwanted = np.zeros_like(wanted)
        for condition in conditions:
            value = _key(clean_label(condition.value), is_number)
            equal = np.array([key == value for key in keys], np.bool_)
            (wanted if condition.keeps else unwanted)[equal] = True
            if equal.any():
                self.matches.met.add(condition)
            seen = {*self.matches.seen.get(condition.column, ()), *labels.texts}
            self.matches.seen[condition.column] = sorted(seen)[: _MOST_SEEN + 1]
        keep: Flags = (wanted & ~unwanted)[labels.codes]
        return keep


def _key(text: str, is_number: bool) -> str | float:
    if is_number:
        with suppress(ValueError):
            return "" if text.lower() == "nan" else float(comparable(text))
    return comparable(text)


def selected_chunks(
    stream: Stream, layout: Layout, others: Mapping[str, int], filters: Sequence[RowFilter]
) -> Iterator[list[Chunk]]:
    """Each filter's rows, with the roles, the metrics and, under OTHER + name, `others`."""
    further = {one.key(role): at for one in layout.metrics for role, at in one.positions.items()}
    filtered = filters[0].conditions  # all the filters look at the same columns
    # A column is asked for once, though it may serve twice.
    keys = {at: f"{OTHER}{at}" for at in (*others.values(), *filtered)}
    keys |= {at: f"{FURTHER}{at}" for at in further.values()}
    keys |= {at: role for role, at in layout.positions.items()}
    positions = layout.positions | {key: at for at, key in keys.items()}
    for read in stream.read(positions):
        columns = {role: read.columns[role] for role in layout.positions}
        columns |= {OTHER + name: read.columns[keys[at]] for name, at in others.items()}
        columns |= {key: read.columns[keys[at]] for key, at in further.items()}
        chunk = read._replace(columns=columns)
        if filtered and len(chunk.rows):
            tested = {at: read.columns[keys[at]] for at in filtered}
            yield [chunk.take(row_filter.keep(tested)) for row_filter in filters]
        else:
            yield [chunk] * len(filters)


def check_matches(
    source: str, where: Sequence[str], found: Sequence[Matches]
) -> tuple[Notice, ...]:
    """Refuse a log of which no row stayed; note conditions that look mistyped."""
    conditions = sorted(set(map(parse_condition, where)))
    met = {condition for matches in found for condition in matches.met}
    seen = {
        column: sorted({text for matches in found for text in matches.seen.get(column, ())})
        for column, _, _ in conditions
    }
    if not any(seen.values()):  # there were no rows to begin with
        return ()

    def holds(column: str) -> str:
        return f"{column!r} holds {some(seen[column], _MOST_SEEN)}"

    def option(condition: Condition) -> str:
        return where_option(condition.column, condition.value, keeps=condition.keeps)

    unmet = [condition for condition in conditions if condition not in met]
    if not any(matches.kept for matches in found):
        blamed = [condition for condition in unmet if condition.keeps] or conditions
        raise InputError(
            f"{source}: no row is left by {' '.join(map(option, blamed))}. "
            f"{'; '.join(map(holds, dict.fromkeys(one.column for one in blamed)))}. "
            "Give a value as it is written there, and repeat the option to keep several."
        )
    texts = (
        f"No row has the value in {option(condition)}, so it changed nothing. "
        f"{holds(condition.column)}. Correct the value if it is mistyped."
        for condition in unmet
        if not _is_precaution(condition, seen[condition.column])
    )
    return tuple(Notice.of(Code.FILTER_UNMATCHED, text) for text in texts)


def _is_precaution(condition: Condition, seen: list[str]) -> bool:
    """Ruling out empty cells, mixed units or a flag that no row has raised is no sign of a slip."""
    are_flags = {comparable(text) for text in (*seen, condition.value)} <= {"0", "1", ""}
    return not condition.keeps and (not condition.value or are_flags or is_mixed(condition.value))


def pivoted(
    source: str, parts: Iterable[Sequence[Chunk]], layout: Layout, form: LongForm, seen: Matches
) -> Iterator[Chunk]:
    """Chunks with one row for each unit, and each metric as a column.

    Each of `parts` has a chunk of the reward's rows and one of each metric's. The nth row of each
    must be the same unit's.
    """
    if "unit" not in layout.names:
        raise InputError(
            f"{source}: has a row for each unit and metric, but no column says whose each row is. "
            "Name it with --column unit=NAME, or export each metric as a column."
        )
    names = [form.reward.value, *(metric.name for metric in layout.long_metrics)]
    queues: list[deque[Chunk]] = [deque() for _ in names]
    met: set[str] = set()
    for chunks in parts:
        for name, queue, chunk in zip(names, queues, chunks, strict=True):
            if len(chunk.rows):
                queue.append(chunk)
                met.add(name)
        while all(queues):
            size = min(len(queue[0].rows) for queue in queues)
            yield _joined([_first_rows(queue, size) for queue in queues], layout, names)
        if any(sum(len(chunk.rows) for chunk in queue) > MOST_WAITING for queue in queues):
            raise _unmatched(queues, names, f"in the next {MOST_WAITING:,} units")
    if not any(queues):
        return
    held = seen.seen.get(form.reward.column, ())
    # If only the reward's value is in this file, the others may be in other files.
    if len(held) > 1 and (unmet := [name for name in names if name not in met]):
        raise form.absence(source, unmet[0], held)
    raise _unmatched(queues, names, "in this file")


def _first_rows(queue: deque[Chunk], size: int) -> Chunk:
    chunk = queue.popleft()
    if len(chunk.rows) == size:
        return chunk
    first = np.arange(len(chunk.rows)) < size
    queue.appendleft(chunk.take(~first))
    return chunk.take(first)


def _joined(chunks: Sequence[Chunk], layout: Layout, names: Sequence[str]) -> Chunk:
    (reward, *others), unit = chunks, OTHER + layout.names["unit"]
    if (blank := is_blank(as_text(reward.columns[unit]))).any():
        raise reward.error(
            int(blank.argmax()),
            f"{layout.names['unit']!r} is empty, so the unit's other metrics cannot be found. Fill "
            "it in, or export each metric as a column.",
        )
    shared = {unit: "unit"} | {role: role for role in ("experiment", "arm", "pending")}
    columns = dict(reward.columns)
    for metric, chunk in zip(layout.long_metrics, others, strict=True):
        for key in (key for key in shared if key in columns):
            if not (same := same_text(chunk.columns[key], columns[key])).all():
                at = int(same.argmin())
                raise chunk.error(
                    at,
                    f"is the next row of {metric.name!r}, but its {layout.names[shared[key]]!r} is "
                    f"not that of row {reward.rows[at]}, the next of {names[0]!r}. "
                    + _PIVOT_REMEDY,
                )
        columns[metric.key("outcome")] = chunk.columns["outcome"]
    metric_rows = {
        metric.name: chunk.rows for metric, chunk in zip(layout.long_metrics, others, strict=True)
    }
    return reward._replace(columns=columns, metric_rows=metric_rows)


def _unmatched(queues: Sequence[deque[Chunk]], names: Sequence[str], where: str) -> InputError:
    lacking = next(name for name, queue in zip(names, queues, strict=True) if not queue)
    waiting = next(queue[0] for queue in queues if queue)
    return waiting.error(0, f"this unit has no row of {lacking!r} {where}. {_PIVOT_REMEDY}")

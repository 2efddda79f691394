"""One scan of a table of events, for all the metrics that are taken from it."""

import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack

import numpy as np
import pyarrow as pa

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.errors import InputError
from sbi_ray.logs.conditions import parse_condition
from sbi_ray.logs.detect import values
from sbi_ray.logs.detect.times import MIXED_ZONES, Clock
from sbi_ray.logs.events.ahead import read_ahead
from sbi_ray.logs.events.definitions import Definition, Table
from sbi_ray.logs.events.ids import Ids, unit_column
from sbi_ray.logs.events.join import Events
from sbi_ray.logs.names import DATE, FEW_VALUED, FURTHER, NAMES, OTHER, plain_name, positions_named
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.reduce.selecting import Matches, RowFilter
from sbi_ray.logs.remedies import some
from sbi_ray.logs.sources.opening import LogFile
from sbi_ray.logs.sources.source import Chunk, EmptyFileError, Stream
from sbi_ray.logs.timing import SECOND, has_clock
from sbi_ray.validation import suggestion

# Warning: fewer may begin late, or all fall at midnight, by chance.
_ENOUGH_EVENTS = 50
_HOURS_AHEAD = 14  # of UTC, at most, is a clock whose zone is not stated


class Scanned:
    """What a scan has learnt of one pair of a table's columns, a unit's and a time's."""

    def __init__(self) -> None:
        self.ids = Ids()
        self.zoned: bool | None = None
        self._latest = self._latest_past = self._events = 0
        self._earliest, self._has_clock = np.iinfo(np.int64).max, False

    @property
    def latest(self) -> int:
        """The latest event's time. One in the future has a wrong clock, unless all have."""
        return self._latest_past or self._latest

    @property
    def since(self) -> int:
        return self._earliest if self._events >= _ENOUGH_EVENTS else 0

    @property
    def has_only_dates(self) -> bool:
        return self._events >= _ENOUGH_EVENTS and not self._has_clock

    def note(self, times: Integers, zoned: bool | None, source: str) -> None:
        if self.zoned not in (None, zoned):
            raise InputError(f"{source}: only some files' times have a zone. {MIXED_ZONES}")
        now = (time.time() + (0 if zoned else 3600 * _HOURS_AHEAD)) * SECOND
        self.zoned, self._latest = zoned, max(self._latest, int(times.max()))
        self._latest_past = int(times.max(initial=self._latest_past, where=times <= now))
        self._earliest, self._events = (
            min(self._earliest, int(times.min())),
            self._events + len(times),
        )
        self._has_clock = self._has_clock or has_clock(times)


class Scan:
    def __init__(self, table: Table, names: Sequence[str], options: ReadOptions, file: str) -> None:
        """Of the table's metrics, only `names` are worked out. `file` is the events file's name."""
        self._table, self._file = table, file
        self._metrics = {name: table.metrics[name] for name in names}
        self._pairs = {(one.unit, one.time): Scanned() for one in self._metrics.values()}
        self._matches: dict[tuple[str, ...], list[Matches]] = {
            one.where: [] for one in self._metrics.values()
        }
        # These names only help to tell the header from a title above it.
        mentioned = {name for one in self._metrics.values() for name in _named_columns(one)}
        columns = {name: name for name in (*mentioned, "user_id")}
        self._options = options.model_copy(update={"columns": columns})

    def of(self, name: str) -> Scanned:
        return self._pairs[self._metrics[name].unit, self._metrics[name].time]

    def events(self) -> Iterator[Events]:
        for place in self._table.places:
            try:
                file = LogFile(place.name, place.opened, place.partitions)
                with file.opened(self._options) as stream, ExitStack() as stack:
                    yield from self._of_stream(place.name, stream, stack)
            except EmptyFileError:
                if place.table is None:  # only Spark writes a part of no bytes for no rows
                    raise
        if not any(one.latest for one in self._pairs.values()):
            raise InputError(f"{self._table.name}: has no events. Export them again.")

    def mistyped(self, name: str) -> str | None:
        """A refusal, after the scan, if the metric asks for a value that no event has."""
        found = self._matches[where := self._metrics[name].where]
        for condition in map(parse_condition, where):
            if condition.keeps and not any(condition in one.met for one in found):
                seen = sorted(
                    {text for one in found for text in one.seen.get(condition.column, ())}
                )
                return (
                    f"{self._file}, [metrics.{name}]: no event in {self._table.name} has "
                    f"{condition}. {condition.column!r} holds {some(seen, 20)}. Give a value as it "
                    "is written there."
                )
        return None

    def _of_stream(self, source: str, stream: Stream, stack: ExitStack) -> Iterator[Events]:
        header = [name.strip() for name in stream.header]
        pairs = {pair: self._unit_and_time(source, header, *pair) for pair in self._pairs}
        wanted = {at for pair in pairs.values() for at in pair}
        for one in self._metrics.values():
            wanted.update(self._position(source, header, name) for name in _named_columns(one))
        amounts = {
            name: self._position(source, header, one.value)
            for name, one in self._metrics.items()
            if one.value
        }
        keys = {at: f"{FEW_VALUED}{at}" for at in sorted(wanted)}
        keys |= {at: f"{OTHER}{at}" for pair in pairs.values() for at in pair}
        keys |= {at: f"{FURTHER}{at}" for at in amounts.values()}
        filters = {where: RowFilter(source, header, where) for where in self._matches if where}
        for where, row_filter in filters.items():
            self._matches[where].append(row_filter.matches)
        clocks = {pair: Clock(self._options) for pair in pairs}
        decimal: str | None = self._options.decimal

        for read in stack.enter_context(
            read_ahead(stream.read({key: at for at, key in keys.items()}))
        ):
            if not len(read.rows):
                continue
            columns = {at: read.columns[key] for at, key in keys.items()}
            counted: dict[str, Floats] = {}
            kept_by = {where: row_filter.keep(columns) for where, row_filter in filters.items()}
            for name, one in self._metrics.items():
                kept = kept_by.get(one.where, np.ones(len(read.rows), np.bool_))
                counted[name] = np.where(kept, 1.0, np.nan)
                if name in amounts and kept.any():
                    chunk = _as("outcome", read, columns, amounts[name], header).take(kept)
                    decimal = decimal or values.find_decimal(chunk, stream.point_is_usual)
                    counted[name][kept] = _amounts(chunk._replace(decimal=decimal))
            for pair, (unit_at, time_at) in pairs.items():
                times = clocks[pair].read(_as("time", read, columns, time_at, header))
                self._pairs[pair].note(times, clocks[pair].zoned, source)
                its = {
                    name: counted[name] for name in counted if self.of(name) is self._pairs[pair]
                }
                if (rows := np.logical_or.reduce([~np.isnan(one) for one in its.values()])).any():
                    units = _as("unit", read, columns, unit_at, header).take(rows)
                    rows[rows], hashes = self._pairs[pair].ids.keys(units)
                    yield Events(
                        hashes, times[rows], {name: one[rows] for name, one in its.items()}
                    )

    def _unit_and_time(
        self, source: str, header: list[str], unit: str | None, time: str | None
    ) -> tuple[int, int]:
        unit = unit or unit_column(source, header, f'unit = "NAME" in {self._file}')
        for pattern in () if time else (NAMES["time"], DATE):
            if found := [name for name in header if re.fullmatch(pattern, plain_name(name))]:
                time = found[0] if len(found) == 1 else None
                break
        if not time:
            raise InputError(
                f"{source}: it is unclear which of {str(header)[:300]} holds the events' times. "
                f'Name it with time = "NAME" in {self._file}.'
            )
        return self._position(source, header, unit), self._position(source, header, time)

    def _position(self, source: str, header: list[str], name: str) -> int:
        if len(found := positions_named(header, name)) == 1:
            return found[0]
        if found:
            raise InputError(f"{source}: more than one column is named {name!r}. Keep one.")
        raise InputError(
            f"{source}: has no column {name!r}, which {self._file} names. "
            f"{suggestion(name, header)}"
        )


def _named_columns(definition: Definition) -> list[str]:
    named = (definition.unit, definition.time, definition.value)
    return [*filter(None, named), *(parse_condition(text).column for text in definition.where)]


def _as(
    role: str, read: Chunk, columns: Mapping[int, pa.Array], at: int, header: list[str]
) -> Chunk:
    """One column, as a chunk in which it has this role."""
    return Chunk(read.source, {role: columns[at]}, read.rows, titles={role: header[at]})


def _amounts(chunk: Chunk) -> Floats:
    """An event without an amount does not count, as in SQL."""
    amounts = np.empty(len(chunk.rows))
    if values.clean_numbers(chunk, "outcome", amounts):
        return amounts
    amounts = values.numbers(chunk, "outcome", needed=np.zeros(len(amounts), np.bool_))
    return np.where(values.absent(chunk, "outcome"), np.nan, amounts)

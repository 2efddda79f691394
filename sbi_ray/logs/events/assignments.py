"""The first pass over a log of assignments: who got which arm, and when.

Its rows are kept in a temporary file for the second pass, as a pipe or a query gives them once.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from sbi_ray.core.arrays import Flags, Integers
from sbi_ray.errors import InputError
from sbi_ray.logs.detect import values
from sbi_ray.logs.detect.layout import Layout, match_columns
from sbi_ray.logs.detect.roles import Roles
from sbi_ray.logs.detect.times import Clock
from sbi_ray.logs.events.ahead import read_ahead
from sbi_ray.logs.events.definitions import EventsFile
from sbi_ray.logs.events.ids import Ids, unit_column
from sbi_ray.logs.events.join import Join
from sbi_ray.logs.kinds import UnitRows
from sbi_ray.logs.names import DATE, OTHER, plain_name
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.reduce.reducing import reduce_source
from sbi_ray.logs.reduce.selecting import RowFilter
from sbi_ray.logs.remedies import column_option
from sbi_ray.logs.sources.source import Chunk, Source, Stream
from sbi_ray.logs.timing import has_clock


class Kept(NamedTuple):
    """A chunk as it was read. The arrays are 0 for the rows that --where leaves out."""

    chunk: Chunk
    start: int  # its first row's position in the join
    selected: Flags
    experiments: Integers
    times: Integers


class Spool:
    """Chunks on disk. Each is a stream of its own, as their types may differ."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def put(self, kept: Kept) -> tuple[int, int, int]:
        arrays = [kept.chunk.rows, *kept[2:], *kept.chunk.columns.values()]
        batch = pa.record_batch(arrays, [*"1234", *kept.chunk.columns])
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), batch.schema) as writer:
            writer.write_batch(batch)
        return self._file.seek(0, os.SEEK_END), self._file.write(sink.getvalue()), kept.start

    def get(self, source: str, offset: int, size: int, start: int) -> Kept:
        self._file.seek(offset)
        batch = pa.ipc.open_stream(self._file.read(size)).read_next_batch()
        rows, *others = (column.to_numpy(zero_copy_only=False) for column in batch.columns[:4])
        columns = dict(zip(batch.schema.names[4:], batch.columns[4:], strict=True))
        return Kept(Chunk(source, columns, rows), start, *others)


@dataclass
class Assignments:
    """One source, after its first pass."""

    source: Source
    stream: Stream  # its header has the metrics too, and it is no longer to be read
    metrics: dict[int, str]  # those that the options use, by their position in that header
    reward: str | None  # if that is one of them
    zoned: bool | None = None
    has_clock: bool = False  # its times are more than dates
    experiments: set[int] = field(default_factory=set)
    spooled: list[tuple[int, int, int]] = field(default_factory=list)


@dataclass
class Loader:
    """Hands the sources of any number of logs to one join."""

    events: EventsFile
    join: Join
    spool: Spool
    experiments: dict[object, int] = field(default_factory=dict)
    arms: dict[str, int] = field(default_factory=dict)

    def load(
        self, source: Source, options: ReadOptions, log: int, owner: object, ids: Ids
    ) -> Assignments:
        """`owner` stands for the experiment, if no column gives it."""
        with source.opened(options) as stream:
            found, layout = _laid_out(source, stream, options, self.events)
            header, roles = stream.header, _roles(source.name, stream.header, layout, options)
            row_filter, clock = RowFilter(source.name, header, options.where), Clock(options)
            needed = {key: at for key, at in _needed(found, options).items() if at < len(header)}
            keys = {at: f"{OTHER}{at}" for at in (*roles.values(), *row_filter.conditions)}
            keys |= {at: key for key, at in needed.items()}
            titles = {role: header[at] for role, at in roles.items()}

            with read_ahead(stream.read(needed | {key: at for at, key in keys.items()})) as chunks:
                for read in (one for one in chunks if len(one.rows)):
                    columns, size = (
                        {at: read.columns[key] for at, key in keys.items()},
                        len(read.rows),
                    )
                    selected = (
                        row_filter.keep(columns) if options.where else np.ones(size, np.bool_)
                    )
                    chunk = read._replace(columns={key: read.columns[key] for key in needed})
                    kept = Kept(chunk, self.join.rows, selected, *np.zeros((2, size), np.int64))
                    self.join.rows += size
                    if selected.any():
                        by_role = {role: columns[at] for role, at in roles.items()}
                        units = Chunk(read.source, by_role, read.rows, titles=titles)
                        units = units if selected.all() else units.take(selected)
                        kept.experiments[selected] = self._experiments(units, found, log, owner)
                        kept.times[selected] = clock.read(units)
                        found.has_clock = found.has_clock or has_clock(kept.times)
                        self._add(units, kept, ids)
                    found.spooled.append(self.spool.put(kept))
        return replace(found, zoned=clock.zoned)

    def _add(self, units: Chunk, kept: Kept, ids: Ids) -> None:
        named, keys = ids.keys(units)
        units.refuse(
            ~named,
            "unit",
            "is nobody's id, so no events can be joined to it. Fill it in, or leave such rows out "
            "with --where.",
        )
        rows, arms = np.flatnonzero(kept.selected), values.labels(units, "arm", self.arms)
        self.join.add_assignments(
            kept.start + rows, kept.experiments[rows], keys, kept.times[rows], arms
        )

    def _experiments(self, chunk: Chunk, found: Assignments, log: int, owner: object) -> Integers:
        labels: dict[str, int] = {}
        is_named = "experiment" in chunk.columns
        rows = values.labels(chunk, "experiment", labels) if is_named else 0 * chunk.rows
        codes = [
            self.experiments.setdefault((log, one), len(self.experiments))
            for one in labels or [owner]
        ]
        found.experiments.update(codes)
        return np.array(codes)[rows]


def _laid_out(
    source: Source, stream: Stream, options: ReadOptions, events: EventsFile
) -> tuple[Assignments, Layout]:
    """A metric that no option uses is not worked out, and is no column."""
    name, width, definitions = source.name, len(stream.header), events.metrics
    for metric in definitions:
        if plain_name(metric) in map(plain_name, stream.header):
            raise InputError(
                f"{name}: has a column {metric!r}, and so has {events.name}. Rename that metric."
            )
    header = [*stream.header, *definitions]
    hint = f"Name the reward among the metrics of {events.name}, as in "
    hint += f"{column_option('outcome', header[width])}."
    if not Roles(name, header, options).candidates("outcome"):
        raise InputError(f"{name}: no column is named like an outcome. {hint}")
    layout = match_columns(name, header, options)
    if not isinstance(layout.kind, UnitRows) or layout.long_metrics:
        raise InputError(f"{name}: with --events, each row must be one unit's assignment. {hint}")
    reward = header[layout.positions["outcome"]]
    uses = {reward: False} | {
        header[at]: one.is_covariate for one in layout.metrics for at in one.positions.values()
    }
    for metric, is_covariate in uses.items():
        if metric in definitions and definitions[metric].looks_back != is_covariate:
            problem = (
                "follows the assignment, so an arm may change it, and it cannot be a covariate. "
                'Give a window such as "-28d"'
                if is_covariate
                else "precedes the assignment, so it can only be a --covariate"
            )
            raise InputError(f"{events.name}, [metrics.{metric}]: its window {problem}.")
    for metric in definitions.keys() & layout.filtered:
        raise InputError(
            f"{name}: --where cannot choose units by {metric!r}, which comes from their events. "
            "Leave it out."
        )
    if not (used := [metric for metric in definitions if metric in uses]):
        raise InputError(f"{name}: no option uses a metric of {events.name}. {hint}")
    header = [*stream.header, *used]
    found = Assignments(
        source,
        stream._replace(header=header),
        dict(enumerate(used, width)),
        reward if reward in used else None,
    )
    return found, match_columns(name, header, options)


def _roles(source: str, header: list[str], layout: Layout, options: ReadOptions) -> dict[str, int]:
    """The positions of the columns that the join needs."""
    given = options.columns.get("unit") and layout.names["unit"]
    unit = given or unit_column(source, list(layout.others), "--column unit=NAME")
    labels = {role: at for role, at in layout.positions.items() if role in ("arm", "experiment")}
    return labels | {"unit": layout.others[unit], "time": _time(source, header, layout, options)}


def _time(source: str, header: list[str], layout: Layout, options: ReadOptions) -> int:
    """The column of the assignments' times or, failing that, of their dates."""
    given = {role: name for role, name in options.columns.items() if role == "time"}
    roles = Roles(source, header, options.model_copy(update={"columns": given}))
    if (at := layout.positions.get("time")) is not None or (at := roles.one("time")) is not None:
        return at
    if (at := layout.positions.get("batch")) is not None and roles.is_like(at, DATE):
        return at
    raise InputError(
        f"{source}: --events needs each assignment's time, and there is none among "
        f"{str(header)[:300]}. Name it with --column time=NAME."
    )


@dataclass
class _Rehearsal(Source):
    """A source without rows, which notes the columns that it is asked for."""

    name: str
    header: list[str]
    positions: Mapping[str, int] = field(default_factory=dict)

    def stream(self, options: ReadOptions, stack: ExitStack) -> Stream:
        def read(positions: Mapping[str, int]) -> Iterator[Chunk]:
            self.positions = positions
            return iter(())

        return Stream(self.header, read)


def _needed(found: Assignments, options: ReadOptions) -> Mapping[str, int]:
    """The columns that the second pass will be asked for, by their keys."""
    reduce_source(rehearsal := _Rehearsal(found.source.name, found.stream.header), options=options)
    return rehearsal.positions

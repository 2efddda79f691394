"""The totals of logs of assignments that share an events file. Each table is scanned once."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.notices import Code, Notice
from sbi_ray.errors import InputError
from sbi_ray.logs.detect.batching import batching_of
from sbi_ray.logs.events.assignments import Assignments, Loader, Spool
from sbi_ray.logs.events.definitions import EventsFile
from sbi_ray.logs.events.ids import Ids
from sbi_ray.logs.events.join import Join
from sbi_ray.logs.events.joined import Joined
from sbi_ray.logs.events.tables import Scan
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.reduce.partial import Partial
from sbi_ray.logs.reduce.reducing import reduce_source
from sbi_ray.logs.sources.source import Source
from sbi_ray.logs.timing import Window, length_of, on_clock


class Log(NamedTuple):
    """Sources of assignments. Those of one owner are one experiment, unless a column names it."""

    sources: Sequence[Source]
    owners: Sequence[object]
    options: ReadOptions


@dataclass
class _Loaded:
    options: ReadOptions
    ids: Ids = field(default_factory=Ids)
    sources: list[Assignments | InputError] = field(default_factory=list)
    windows: dict[str, Window] = field(default_factory=dict)
    notes: tuple[Notice, ...] = ()

    @property
    def sound(self) -> list[Assignments]:
        """The sources that could be read, and have units."""
        return [one for one in self.sources if isinstance(one, Assignments) and one.experiments]

    @property
    def metrics(self) -> list[str]:
        return list(dict.fromkeys(name for one in self.sound for name in one.metrics.values()))

    @property
    def experiments(self) -> list[int]:
        return sorted({code for one in self.sound for code in one.experiments})

    def fail(self, error: InputError) -> None:
        self.sources = [one if isinstance(one, InputError) else error for one in self.sources]


def reduce_joined(
    logs: Sequence[Log], events: EventsFile, threads: int
) -> Iterator[Partial | InputError]:
    """Each source's totals in turn, or why it has none. A fault fails only its own logs."""
    with (
        Join.opened(events.metrics, threads, events.name) as join,
        tempfile.TemporaryFile() as file,
    ):
        loader = Loader(events, join, Spool(file))
        loaded = [_first_pass(loader, number, log) for number, log in enumerate(logs)]
        scans = _scanned(events, loaded, join)
        kinds, matches = join.run(), join.matches()
        for log in loaded:
            try:
                _settle(log, events, scans, join, matches)
            except InputError as error:
                log.fail(error)
        caps = _caps(events, loaded, join, len(loader.experiments))
        for log in loaded:
            for one in log.sources:
                try:
                    if isinstance(one, InputError):
                        raise one
                    source = Joined(
                        one.source.name,
                        one,
                        loader.spool,
                        join,
                        kinds,
                        caps,
                        log.windows,
                        log.notes,
                    )
                    yield reduce_source(source, options=log.options)
                except InputError as error:
                    yield error


def _first_pass(loader: Loader, number: int, log: Log) -> _Loaded:
    loaded = _Loaded(log.options)
    for source, owner in zip(log.sources, log.owners, strict=True):
        try:
            loaded.sources.append(loader.load(source, log.options, number, owner, loaded.ids))
        except InputError as error:
            loaded.sources.append(error)
    return loaded


def _scanned(events: EventsFile, logs: Sequence[_Loaded], join: Join) -> dict[str, Scan]:
    """By metric, the scan that gave its events to the join."""
    used, scans = {name for log in logs for name in log.metrics}, dict[str, Scan]()
    for table in events.tables:
        if not (names := [name for name in table.metrics if name in used]):
            continue
        scan = Scan(table, names, events.reading, events.name)
        scans |= dict.fromkeys(names, scan)
        try:
            for found in scan.events():
                join.add_events(found)
        except InputError as error:
            for log in (log for log in logs if {*log.metrics} & {*names}):
                log.fail(error)
    return scans


def _settle(
    log: _Loaded,
    events: EventsFile,
    scans: Mapping[str, Scan],
    join: Join,
    matches: Mapping[int, set[str]],
) -> None:
    """Refuse a log that its events do not fit. Otherwise give it its windows and notes."""
    if not log.sound:
        return
    first, options = log.sound[0], log.options
    for name in log.metrics:
        if mistyped := scans[name].mistyped(name):
            raise InputError(mistyped)
        scanned, where = scans[name].of(name), f"{events.name}, [metrics.{name}]"
        for source in (one for one in log.sound if one.zoned != scanned.zoned):
            sides = ("its events", source.source.name)[:: 1 if scanned.zoned else -1]
            raise InputError(
                f"{where}: the times of {sides[0]} have a zone, and those of {sides[1]} have none, "
                "so they cannot be compared. Give both a zone, as by ending UTC times with Z."
            )
        if scanned.has_only_dates and any(one.has_clock for one in log.sound):
            raise InputError(
                f"{where}: its events have only dates, so those of a unit's first day would seem "
                f"to precede its time in {first.source.name}. Give the events their times, or the "
                "assignments only dates."
            )
        if pair := log.ids.lost_zeros(scanned.ids) or scanned.ids.lost_zeros(log.ids):
            raise InputError(
                f"{where}: of {first.source.name} and its events, one has ids like {pair[0]!r} and "
                f"the other like {pair[1]!r}, so not all would match. Export both as text, with "
                "the zeros in front."
            )
        if not (definition := events.metrics[name]).looks_back:
            given = options.as_of and on_clock(options.as_of, first.zoned, options.timezone)
            log.windows[name] = Window(definition.window, given or scanned.latest, scanned.since)

    matched = set().union(*(matches.get(code, ()) for code in log.experiments))
    vital = [name for name in log.metrics if not first.reward or scans[name] is scans[first.reward]]
    if not matched.intersection(vital):
        problem = (
            "no event lies in the window of its unit's first assignment. Check that the times of "
            "both are right, and cover the same days"
            if join.shares_ids(log.experiments, vital)
            else "no event has the id of any of its units. Check that both have the same kind of "
            "id, and name the columns with --column unit=NAME and, in that file, unit"
        )
        raise InputError(f"{first.source.name}: joined by {events.name}, {problem}.")
    texts = (
        f"No event of {name!r} lies in any unit's window, so it is 0 for all. If some should, "
        "check its table's ids and times."
        for name in log.windows
        if name not in matched
    )
    log.notes = tuple(Notice.of(Code.NO_EVENTS, text) for text in texts)


def _caps(
    events: EventsFile, logs: Sequence[_Loaded], join: Join, experiments: int
) -> dict[str, Floats]:
    """By metric, the most that a unit of each experiment counts for."""
    caps = {}
    for name in dict.fromkeys(name for log in logs for name in log.metrics):
        caps[name] = np.full(experiments, events.metrics[name].fixed_cap)
        if events.metrics[name].percentile:
            before = np.full(experiments, np.iinfo(np.int64).max)
            for log in (log for log in logs if log.sound and name in log.windows):
                before[log.experiments] = _first_to_wait(log, log.windows[name])
            caps[name] = join.caps(name, before)
    return caps


def _first_to_wait(log: _Loaded, window: Window) -> int:
    """From when the log's units wait for the window: the start of their batch, if that is known."""
    last = np.array([(window.as_of or 0) - length_of(window.text)])
    if not log.options.cuts_times:
        return int(last[0]) + 1
    batching = batching_of(log.options, log.sound[0].zoned)
    return int(batching.starts(batching.steps(last))[0])

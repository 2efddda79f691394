"""Reading a file, a folder or a glob in this process, by the same steps that a run takes.

`read_files` goes through any `map`: threads here, and tasks in a run. A run records each failure,
and `reduce_logs` raises the first.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from itertools import groupby, islice
from pathlib import Path
from typing import Any, BinaryIO, Generic, NamedTuple, TypeVar

import pyarrow as pa

from sbi_ray.errors import InputError
from sbi_ray.logs.detect.layout import match_columns
from sbi_ray.logs.grouping import Contents, FileGroup, group_files
from sbi_ray.logs.kinds import UnitRows
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.reduce.partial import Partial
from sbi_ray.logs.reduce.reducing import reduce_source
from sbi_ray.logs.sources.commits import committed
from sbi_ray.logs.sources.finding import LakeGuard, find_logs, query_place, refuse_other_schemes
from sbi_ray.logs.sources.opening import LogFile, SourceLike, as_source, cut
from sbi_ray.logs.sources.pieces import Piece
from sbi_ray.logs.sources.places import LogPlace
from sbi_ray.logs.sources.source import EmptyFileError, Source

T = TypeVar("T")


class ReducedLog(NamedTuple):
    """The files of one log, with each one's totals."""

    places: Sequence[LogPlace]
    partials: Sequence[Partial]  # one for each file, or for each piece of a large one
    group: FileGroup


class Errand(NamedTuple):
    """A file to read, or a piece of one."""

    file: int  # its position among those that are read
    piece: Piece | None = None
    may_cut: bool = False  # if the file is large, its pieces are wanted in place of its totals


class Found(NamedTuple, Generic[T]):
    contents: Contents
    totals: T | None = None
    pieces: Sequence[Piece] = ()


def read_files(
    files: Iterable[int], carry_out: Callable[[list[Errand]], Iterable[Found[T]]]
) -> Iterator[tuple[int, Contents, list[T]]]:
    """Each file's contents and totals, as soon as they are known. Large files come last."""
    errands = [Errand(file, may_cut=True) for file in files]
    while errands:
        later: list[Errand] = []
        results = iter(carry_out(errands))
        for file, its_own in groupby(errands, lambda errand: errand.file):
            errand, *others = its_own
            first, *_ = parts = list(islice(results, 1 + len(others)))
            contents = (
                Contents.of_pieces([one.contents for one in parts])
                if errand.piece
                else first.contents
            )
            if first.pieces:
                later += [Errand(file, piece) for piece in first.pieces]
            elif contents is None:
                later.append(Errand(file))
            else:
                yield file, contents, [one.totals for one in parts if one.totals is not None]
        errands = later


def reduce_logs(
    log: str,
    name: str | None,
    options: ReadOptions,
    map_: Callable[..., Iterator[Any]] = map,
    threads: int = 1,
) -> Iterator[ReducedLog]:
    """The logs that the files form. Whatever would fail an experiment of a run is raised.

    Files are read through `map_`, and a join to events takes `threads`.
    """
    places = _places(log, name, options, guard := LakeGuard())

    def carry_out(errand: Errand) -> Found[Partial]:
        with opened(place := places[errand.file], errand) as file:
            found = read_file(place, file, options, errand)
        if errand.piece:  # the totals that are kept lie among freed buffers, and would hold them
            pa.default_memory_pool().release_unused()
        return found

    def joined() -> Iterator[tuple[int, Contents, list[Partial]]]:
        sources = [LogFile(place.name, place.opened, place.partitions) for place in places]
        totals = _joined(sources, owners_of(places, name), options, guard, threads)
        for at, found in enumerate(map(found_of, places, totals)):
            yield at, found.contents, [found.totals] if found.totals else []

    contents, partials = [Contents()] * len(places), {}
    files = range(len(places))
    for at, found, totals in (
        joined() if options.events else read_files(files, lambda some: map_(carry_out, some))
    ):
        if found.problem and not found.empty:
            raise InputError(found.problem)
        contents[at], partials[at] = found, totals
    groups, unreadable = group_files(places, contents, name, options)
    if unreadable:
        raise InputError(next(iter(unreadable.values())))
    for group in groups:
        if group.problem:
            raise InputError(f"{places[group.files[0]].name}: {group.problem}")
        totals = [partial for at in group.files for partial in partials[at]]
        yield ReducedLog([places[at] for at in group.files], totals, group)


def reduce_alone(log: SourceLike, options: ReadOptions, threads: int = 1) -> Partial:
    """The totals of a log that is one source, such as a table in memory."""
    if not options.events:
        return reduce_source(log, options=options)
    (totals,) = _joined([as_source(log)], [None], options, LakeGuard(), threads)
    if isinstance(totals, InputError):
        raise totals
    return totals


def _joined(
    sources: Sequence[Source],
    owners: Sequence[object],
    options: ReadOptions,
    guard: LakeGuard,
    threads: int,
) -> list[Partial | InputError]:
    """Each source's totals after a join to its events, or its refusal."""
    # Slow to import, and most logs have no events.
    from sbi_ray.logs.events.definitions import load_events
    from sbi_ray.logs.events.reading import Log, reduce_joined

    events = load_events(options, Path(), guard)
    return list(reduce_joined([Log(sources, owners, options)], events, threads))


def _places(log: str, name: str | None, options: ReadOptions, guard: LakeGuard) -> list[LogPlace]:
    if options.database:
        return [query_place(options.database, log, Path(), name)]
    refuse_other_schemes(log, "LOG")
    if not (places := find_logs(log, Path(), guard) if log else []):
        raise InputError(
            f"{log}: cannot be read (no file matches). Give a file, a folder or a glob."
        )
    guard.check(places)
    return committed(places)


def owners_of(places: Sequence[LogPlace], name: str | None) -> list[object]:
    """The same for the files that are one experiment, where no column or folder names it."""
    return [name or place.table or at for at, place in enumerate(places)]


def opened(place: LogPlace, errand: Errand) -> AbstractContextManager[BinaryIO]:
    return place.opened(errand.piece.spans) if errand.piece else place.opened()


def read_file(
    place: LogPlace, file: BinaryIO, options: ReadOptions, errand: Errand
) -> Found[Partial]:
    """The file's summary and its totals. A refusal is returned in the summary, and not raised."""
    source = LogFile(place.name, lambda: nullcontext(file), place.partitions, errand.piece)
    if errand.may_cut and place.version and (pieces := _pieces(source, file, options)):
        return Found(Contents(), pieces=pieces)
    try:
        partial = _reduced(source, file, options, place.named_alone and not errand.piece)
        # The pieces of two versions of a file must not be put together.
        if errand.piece and not place.is_as_listed():
            raise InputError(f"{place.name}: has changed.")
    except InputError as error:
        return found_of(place, error)
    return found_of(place, partial)


def found_of(place: LogPlace, partial: Partial | InputError) -> Found[Partial]:
    """From a file's totals, or its refusal."""
    if isinstance(partial, InputError):
        # Spark writes a part of no bytes for no rows. Elsewhere that is a failed export.
        empty = isinstance(partial, EmptyFileError) and place.table is not None
        return Found(Contents(str(partial), empty))
    parts, arms = (partial, *partial.long_metrics.values()), partial.labels["arm"]
    contents = Contents(
        empty=all(part.cells is None and "pending" not in part.asides for part in parts),
        labelled="experiment" in partial.layout.roles,
        experiments=tuple(
            dict.fromkeys(name for part in parts for name in part.labels["experiment"])
        ),
        conditions_met=frozenset(partial.matches.met),
        only_arm=arms[0] if len(arms) == 1 else None,
        conventions=partial.conventions,
    )
    return Found(contents, partial)


def _pieces(source: LogFile, file: BinaryIO, options: ReadOptions) -> list[Piece]:
    """Only unit rows in batches can be added up without the rows before them."""
    if not (pieces := cut(source.name, file, options)):
        return []
    try:
        with replace(source, piece=pieces[0]).opened(options) as stream:
            layout = match_columns(source.name, stream.header, options)
    except InputError:
        return []
    finally:
        file.seek(0)
    in_batches = isinstance(layout.kind, UnitRows) and not layout.per_unit
    return pieces if in_batches and not layout.long_metrics else []


def _reduced(source: LogFile, file: BinaryIO, options: ReadOptions, named_alone: bool) -> Partial:
    try:
        return reduce_source(source, options=options)
    except InputError:
        # A file that is asked for by name, and is a whole log, has no need of its folders'
        # columns, which may only rival its own.
        if named_alone and source.partitions and file.seekable():
            file.seek(0)
            with suppress(InputError):
                return reduce_source(LogFile(source.name, source.open), options=options)
        raise

"""Getting each file's totals: those that were saved if it is unchanged, and otherwise by tasks."""

import sys
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from sbi_ray.fleet.planning.calls import CRASHED, Call, Runner
from sbi_ray.fleet.planning.encoding import decoded, encoded
from sbi_ray.fleet.planning.joining import Assigned, join_logs
from sbi_ray.fleet.planning.reading import Reading, reduce_file
from sbi_ray.local import Progress
from sbi_ray.logs import ReadOptions
from sbi_ray.logs.events.definitions import EventsFile
from sbi_ray.logs.folders import Errand, Found, read_files
from sbi_ray.logs.grouping import Contents
from sbi_ray.logs.sources.places import LogPlace
from sbi_ray.storage.keys import key_of
from sbi_ray.storage.saved import Held, SavedWork

# A combining task gets at least a bucket of each of its log's files. So buckets are made smaller
# as the files grow in number, within these sizes, to come to about this many entries together.
_BUCKET_SIZES, _ENTRIES_OF_ONE_BUCKET_EACH = (250, 16_000), 2_000_000


class Joining(NamedTuple):
    """A log whose files can only be read together, and with these events."""

    log: Assigned
    events: EventsFile


class File(NamedTuple):
    place: LogPlace
    options: ReadOptions
    bucket_size: int
    key: str  # of its saved totals
    joining: Joining | None


def files_of(
    places: Sequence[LogPlace], name: str | None, options: ReadOptions, events: EventsFile | None
) -> list[File]:
    """Those of one entry of the manifest."""
    least, most = _BUCKET_SIZES
    size = min(max(_ENTRIES_OF_ONE_BUCKET_EACH // len(places), least), most)
    joining = events and Joining(Assigned(places, name, options, size), events)
    shared = key_of(
        options.model_dump(mode="json"),
        options.update_times,
        events and [events.name, events.tables, places, name],
    )
    return [
        File(one, options, size, key_of("totals", one._replace(table=None), shared), joining)
        for one in places
    ]


class FileTotals(NamedTuple):
    contents: Contents
    sha256: str | None
    pieces: list[Held]  # each one's buckets
    key: str | None = None  # if they are saved
    was_read: bool = True


def totals_of(
    files: Sequence[File], saved: SavedWork, run: Runner, progress: Progress
) -> list[FileTotals]:
    known: dict[tuple[str, ...], tuple[str, ...]] = {}

    def lean(totals: FileTotals) -> FileTotals:
        """A lake's files name the same thousands of experiments, which are then held once."""
        names = tuple(sorted(map(sys.intern, totals.contents.experiments)))
        contents = totals.contents._replace(experiments=known.setdefault(names, names))
        return totals._replace(contents=contents)

    found = {at: lean(one) for at, file in enumerate(files) if (one := _saved(file.key, saved))}
    digests: dict[int, str | None] = {}
    unfit: set[int] = set()

    def carry_out(errands: list[Errand]) -> Iterator[Found[Held]]:
        calls = (_call(files[errand.file], errand) for errand in errands)
        for errand, reading in zip(errands, run(calls), strict=True):
            contents, buckets, pieces = reading.found
            if not errand.piece:  # the first look, or a fresh start after its pieces failed
                digests[errand.file] = reading.sha256
                unfit.discard(errand.file)
            if not (reading.may_be_saved or pieces):
                unfit.add(errand.file)
            yield Found(contents, buckets and saved.hold(buckets), pieces)

    def joined(members: list[list[int]]) -> Iterator[tuple[int, Contents, list[Held]]]:
        calls = (_join_call([files[at] for at in positions]) for positions in members)
        for positions, readings in zip(members, run(calls), strict=True):
            for at, ((contents, buckets, _), digests[at], may_be_saved) in zip(
                positions, readings, strict=True
            ):
                unfit.update([] if may_be_saved else [at])
                yield at, contents, [saved.hold(buckets)] if buckets else []

    unread = [at for at in range(len(files)) if at not in found]
    alone = [at for at in unread if not files[at].joining]
    for at, contents, pieces in chain(joined(_joins(files, unread)), read_files(alone, carry_out)):
        key = None if at in unfit else files[at].key
        found[at] = lean(FileTotals(contents, digests[at], pieces, key))
        if key:
            receipt = saved.hold([encoded((contents, digests[at], len(pieces)))])
            saved.keep([*((f"{key}-{n}", held) for n, held in enumerate(pieces)), (key, receipt)])
        progress(len(found), len(files))
    saved.save()
    return [found[at] for at in range(len(files))]


def _saved(key: str, saved: SavedWork) -> FileTotals | None:
    if (receipt := saved.get(key)) is None:
        return None
    contents, sha256, count = decoded(saved.blob(receipt))
    pieces = [held for n in range(count) if (held := saved.get(f"{key}-{n}")) is not None]
    return FileTotals(contents, sha256, pieces, key, False) if len(pieces) == count else None


def _call(file: File, errand: Errand) -> Call:
    return Call(
        reduce_file,
        (file.options, file.place, errand, file.bucket_size),
        crashed=lambda: Reading(Found(Contents(problem=CRASHED))),
        local=file.place.bucket is None,
    )


def _joins(files: Sequence[File], unread: Sequence[int]) -> list[list[int]]:
    """For each events file, all the files of the logs of which some file is unread."""
    stale = {id(files[at].joining) for at in unread}
    by_events: dict[int, list[int]] = {}
    for at, file in enumerate(files):
        if file.joining and id(file.joining) in stale:
            by_events.setdefault(id(file.joining.events), []).append(at)
    return list(by_events.values())


def _join_call(files: Sequence[File]) -> Call:
    joinings = list({id(file.joining): file.joining for file in files if file.joining}.values())
    events = joinings[0].events
    return Call(
        join_logs,
        ([joining.log for joining in joinings], events),
        crashed=lambda: [Reading(Found(Contents(problem=CRASHED)))] * len(files),
        local=any(
            place.bucket is None for place in (*events.places, *(one.place for one in files))
        ),
    )

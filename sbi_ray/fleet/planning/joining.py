"""The task that joins logs of assignments to their events. Nothing here knows Ray."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import BinaryIO, NamedTuple

from sbi_ray.fleet.failures import recorded
from sbi_ray.fleet.planning.reading import Reading, bucketed
from sbi_ray.logs import LogFile, ReadOptions
from sbi_ray.logs.events.definitions import EventsFile
from sbi_ray.logs.events.reading import Log, reduce_joined
from sbi_ray.logs.folders import Found, found_of, owners_of
from sbi_ray.logs.grouping import Contents
from sbi_ray.logs.sources.places import LogPlace
from sbi_ray.storage.record import Failure


class Assigned(NamedTuple):
    """An entry's log."""

    places: Sequence[LogPlace]
    name: str | None
    options: ReadOptions
    bucket_size: int


def join_logs(logs: Sequence[Assigned], events: EventsFile) -> list[Reading]:
    """For each file of each log in turn."""
    digests: dict[LogPlace, str] = {}

    @contextmanager
    def opened(place: LogPlace) -> Iterator[BinaryIO]:
        with place.opened() as file:
            digests[place] = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
            file.seek(0)
            yield file

    joined = [
        Log(
            [LogFile(one.name, partial(opened, one), one.partitions) for one in places],
            owners_of(places, name),
            options,
        )
        for places, name, options, _ in logs
    ]
    files = [(place, log) for log in logs for place in log.places]
    failures: list[Failure] = []
    with recorded(events.name, failures):
        readings = [
            bucketed(found_of(place, totals), digests.get(place), log.bucket_size)
            for totals, (place, log) in zip(
                reduce_joined(joined, events, threads=1), files, strict=True
            )
        ]
        # Each file's totals depend on the others, and on the events.
        unchanged = all(place.is_as_listed() for place in (*digests, *events.places))
        return [one._replace(may_be_saved=one.may_be_saved and unchanged) for one in readings]
    return [Reading(Found(Contents(problem=failures[0].reason)))] * len(files)

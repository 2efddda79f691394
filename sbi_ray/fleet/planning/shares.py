"""Sharing out a log's experiments among the tasks that combine their totals into jobs."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sbi_ray.designs import Design
from sbi_ray.fleet.jobs import Job
from sbi_ray.fleet.planning.calls import CRASHED, Call, Runner
from sbi_ray.fleet.planning.file_totals import FileTotals
from sbi_ray.fleet.planning.manifest import Entry
from sbi_ray.fleet.planning.reading import make_jobs, power_of_two, share_of
from sbi_ray.fleet.planning.watching import Extent, Tonight
from sbi_ray.logs.grouping import FileGroup
from sbi_ray.logs.sources.opening import file_stem
from sbi_ray.logs.sources.places import LogPlace
from sbi_ray.storage.keys import key_of
from sbi_ray.storage.packing import packed, unpacked
from sbi_ray.storage.record import Failure
from sbi_ray.storage.saved import Held, SavedWork, size_of

# A share is about a second's work, which hides a task's overhead.
EXPERIMENTS_IN_A_SHARE = 128
# Compressed. A task needs some twenty times this, to unpack and pool the totals.
BYTES_IN_A_SHARE = 4 << 20
Made = tuple[list[Job], list[Failure]]


class Log(NamedTuple):
    """Files that are read together."""

    entry: Entry
    design: Design
    group: FileGroup
    first: LogPlace
    pieces: list[Held]
    tonight: Tonight


class Share(NamedTuple):
    log: Log
    position: int
    among: int
    only: set[str] | None  # its experiments' ids; None if the log has no column of them
    key: str | None  # if all its files' totals are saved

    def call(self, saved: SavedWork) -> Call:
        entry, design, group, first, pieces, tonight = self.log
        buckets = [
            saved.blob(held, at)
            for held in pieces
            for at in range(self.position % (len(held) - 1), len(held) - 1, self.among)
        ]
        lost = sorted(self.only or [group.name or first.name])
        names = (self.only or {group.name or file_stem(first.name)}) & tonight.before.keys()
        known = tonight._replace(before={name: tonight.before[name] for name in names})
        return Call(
            make_jobs,
            (entry, design, group, self.only, known, buckets),
            crashed=lambda: ([], [Failure(experiment=name, reason=CRASHED) for name in lost]),
            local=first.bucket is None,
            size=sum(map(len, buckets)),
        )


def shares_of(log: Log, files: Sequence[FileTotals]) -> list[Share]:
    """The more totals or experiments there are, the more shares."""
    names = {name for held in {file.contents.experiments for file in files} for name in held}
    size = sum(map(size_of, log.pieces))
    wanted = max(len(names) / EXPERIMENTS_IN_A_SHARE, size / BYTES_IN_A_SHARE)
    count, keys = power_of_two(min(wanted, len(names))), [file.key for file in files]
    group = log.group._replace(files=[], conditions_met=frozenset())
    # Only a worker may import a user's policy, to see if it has changed: the import could hang.
    may_be_saved = all(keys) and not log.design.policy.runs_users_code
    whole = may_be_saved and key_of(
        "jobs",
        keys,
        group,
        sorted(log.group.conditions_met),
        log.design.to_mapping(),
        log.entry.settings.model_dump(mode="json"),
    )
    members: dict[int, set[str] | None] = {0: names or None}
    if count > 1:
        by_share: dict[int, set[str]] = {}
        for name in names:
            by_share.setdefault(share_of(name, count), set()).add(name)
        members = dict(sorted(by_share.items()))
    return [
        Share(log, at, count, only, f"{whole}-{at}-{count}" if whole else None)
        for at, only in members.items()
    ]


def made(shares: Sequence[Share], saved: SavedWork, run: Runner, stubs: bool) -> Iterator[Made]:
    """Each share's jobs and failures. With `stubs`, an unchanged share is not combined again.

    Its jobs then have no analysis, and serve only to find their results in the latest run.
    """
    pairs = [(share, _stubs(share, saved) if stubs else None) for share in shares]
    results = run(share.call(saved) for share, known in pairs if known is None)
    for share, known in pairs:
        if known is not None:
            yield known, []
            continue
        jobs, failures = next(results)
        if stubs and share.key and not failures:
            described = [job._asdict() | {"sealed": None} for job in jobs]
            saved.keep([(share.key, saved.hold([packed(json.dumps(described).encode())]))])
        yield jobs, failures


def _stubs(share: Share, saved: SavedWork) -> list[Job] | None:
    """None also if an experiment has ended since, as that changes its job."""
    if not share.key or (held := saved.get(share.key)) is None:
        return None
    jobs = [
        Job(**job | {"sealed": b"", "notes": tuple(job["notes"]), "extent": Extent(*job["extent"])})
        for job in json.loads(unpacked(saved.blob(held)))
    ]
    watch, declared = share.log.tonight.watch, share.log.entry.settings
    still_hold = all(watch(job.name, job.extent, declared).state == job.state for job in jobs)
    return jobs if still_hold else None

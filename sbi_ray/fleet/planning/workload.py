"""From a manifest's entries to a run's jobs. The driver lists the logs, and tasks read them."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

from sbi_ray.designs import Design, load_design
from sbi_ray.errors import InputError
from sbi_ray.fleet.failures import recorded
from sbi_ray.fleet.jobs import Job
from sbi_ray.fleet.planning.calls import Runner
from sbi_ray.fleet.planning.file_totals import FileTotals, files_of, totals_of
from sbi_ray.fleet.planning.manifest import Entry
from sbi_ray.fleet.planning.shares import Log, Made, Share, made, shares_of
from sbi_ray.fleet.planning.watching import Tonight
from sbi_ray.local import Progress
from sbi_ray.logs.events.definitions import EventsFile, load_events, writing_of
from sbi_ray.logs.grouping import FileGroup, group_files, refuse_second_origin
from sbi_ray.logs.sources.commits import committed
from sbi_ray.logs.sources.finding import LakeGuard, find_logs, query_place
from sbi_ray.logs.sources.places import LogPlace
from sbi_ray.storage.record import EntryRecord, Failure, Input, Watch
from sbi_ray.storage.saved import SavedWork


class Listed(NamedTuple):
    entry: Entry
    design: Design
    places: list[LogPlace]
    events: EventsFile | None = None  # the same object for the entries that share one


@dataclass
class Workload:
    jobs: list[Job] = field(default_factory=list)
    sources: list[EntryRecord] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    shares: dict[str, Share] = field(default_factory=dict)  # of the jobs that are stubs, by id
    watches: dict[str, Watch] = field(default_factory=dict)
    files_read: int = 0
    files_reused: int = 0

    @property
    def inputs_digest(self) -> str:
        names = [job.fingerprint for job in self.jobs] + [one.experiment for one in self.failures]
        return hashlib.sha256(repr(names).encode()).hexdigest()


def list_logs(entries: Sequence[Entry], workload: Workload) -> list[Listed]:
    """Needs no Ray, so that wrong credentials or a missing bucket fail at once."""
    listed, guard = [], LakeGuard()
    events_files: dict[object, EventsFile] = {}
    for entry in entries:
        options, folder = entry.read_options, entry.folder
        places = [] if options.database else find_logs(entry.log, folder, guard)
        with recorded(entry.name or entry.log, workload.failures):
            design = load_design(entry.design, f"{entry.where}, design", folder)
            if not (places or options.database):
                raise InputError(
                    f"{entry.where}: no file matches log = {entry.log!r}. Give a file, a folder "
                    "or a glob, relative to the manifest, or an s3:// prefix."
                )
            guard.check(places)
            places = (
                [query_place(options.database, entry.log, folder, entry.name)]
                if options.database
                else committed(places)
            )
            events = None
            if options.events:
                key = ((folder / options.events).resolve(), *writing_of(options).values())
                events = events_files[key] = events_files.get(key) or load_events(
                    options, folder, guard
                )
            listed.append(
                Listed(replace(entry, read_options=options.located(folder)), design, places, events)
            )
    return listed


def read_logs(
    listed: Sequence[Listed],
    workload: Workload,
    run: Runner,
    progress: Progress,
    saved: SavedWork,
    tonight: Tonight,
) -> None:
    files = [
        file
        for entry, _, places, events in listed
        for file in files_of(places, entry.name, entry.read_options, events)
    ]
    found = totals_of(files, saved, run, progress)
    workload.files_read = sum(totals.was_read for totals in found)
    workload.files_reused = len(found) - workload.files_read

    logs, remaining = [], iter(found)
    for entry, design, places, _ in listed:
        receipts = list(islice(remaining, len(places)))
        workload.sources.append(source := _source(entry, design, places, receipts))
        for group in _sound_groups(entry, places, receipts, workload.failures):
            members = [receipts[file] for file in group.files]
            pieces = [piece for member in members for piece in member.pieces]
            log = Log(entry, design, group, places[group.files[0]], pieces, tonight)
            logs.append((log, source, shares_of(log, members)))

    seen: dict[str, str] = {}
    results = made([share for *_, shares in logs for share in shares], saved, run, stubs=True)
    for log, source, shares in logs:
        jobs, failures = [], []
        for share, (its_jobs, its_failures) in zip(shares, results, strict=False):
            workload.shares.update((job.name, share) for job in its_jobs if not job.sealed)
            jobs += its_jobs
            failures += its_failures
        # A fault of the whole log is met by each of its tasks.
        workload.failures += sorted(dict.fromkeys(failures), key=lambda one: one.experiment)
        for job in sorted(jobs, key=lambda job: job.name):
            refuse_second_origin(seen, job.name, f"{log.first.name} ({log.entry.where})")
            workload.jobs.append(job)
            workload.watches[job.name] = tonight.watch(job.name, job.extent, log.entry.settings)
            source.experiments.append(job.name)
            if len(log.group.files) == 1 and not log.first.query:
                source.own_files[job.name] = log.first.name
    saved.save()


def sealed(jobs: Sequence[Job], workload: Workload, run: Runner, saved: SavedWork) -> Made:
    """The jobs with their analyses. Stubs lack them, if their results have since been lost."""
    stubs = {job.name for job in jobs if not job.sealed}
    shares = {workload.shares[name].key: workload.shares[name] for name in sorted(stubs)}
    whole, failed = [job for job in jobs if job.sealed], []
    for again, failures in made(list(shares.values()), saved, run, stubs=False):
        whole += [job for job in again if job.name in stubs]
        failed += failures
    reason = failed[0].reason if failed else ""
    lost = sorted(stubs - {job.name for job in whole})
    return whole, [Failure(experiment=name, reason=reason) for name in lost]


def _sound_groups(
    entry: Entry,
    places: Sequence[LogPlace],
    receipts: Sequence[FileTotals],
    failures: list[Failure],
) -> Iterator[FileGroup]:
    """The groups of files that can be analysed. The others are added to `failures`."""
    contents = [receipt.contents for receipt in receipts]
    groups, unreadable = group_files(places, contents, entry.name, entry.read_options)
    failures += [Failure(experiment=file, reason=reason) for file, reason in unreadable.items()]
    for group in groups:
        if group.problem:
            named = dict.fromkeys(one for file in group.files for one in contents[file].experiments)
            failed = list(named) or [group.name or places[group.files[0]].name]
            failures += [Failure(experiment=one, reason=group.problem) for one in failed]
        else:
            yield group


def _source(
    entry: Entry, design: Design, places: Sequence[LogPlace], receipts: Sequence[FileTotals]
) -> EntryRecord:
    pairs = zip(places, receipts, strict=True)
    return EntryRecord(
        log=entry.log,
        name=entry.name,
        inputs=[
            Input(location=place.name, sha256=receipt.sha256)
            for place, receipt in pairs
            if receipt.sha256
        ],
        design=design.to_mapping(),
        settings=entry.settings.model_dump(mode="json"),
        read_options=entry.read_options.model_dump(mode="json"),
    )

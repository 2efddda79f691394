"""What the Ray tasks do to turn log files into jobs. Nothing here knows Ray.

A reading task deals its totals into buckets, by a hash of each experiment's id. A combining task
makes the experiments of one share of a log, and gets only the buckets that hold those. Both numbers
are powers of two, so that buckets and shares nest whatever their numbers.
"""

import hashlib
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from sbi_ray.core.experiment import Experiment
from sbi_ray.designs import Design
from sbi_ray.fleet.failures import recorded
from sbi_ray.fleet.jobs import Job
from sbi_ray.fleet.planning.encoding import decoded, encoded
from sbi_ray.fleet.planning.manifest import Entry
from sbi_ray.fleet.planning.watching import Extent, Tonight, settings_for
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.settings import Settings
from sbi_ray.logs import Partial, ReadOptions
from sbi_ray.logs.folders import Errand, Found, opened, read_file
from sbi_ray.logs.grouping import Contents, FileGroup
from sbi_ray.logs.sources.places import LogPlace
from sbi_ray.redaction import redacted
from sbi_ray.storage.record import Failure


class Reading(NamedTuple):
    """What a reading task gives back."""

    found: Found[list[bytes]]  # its totals are the encoded buckets
    sha256: str | None = None  # of the whole file; a piece has none
    may_be_saved: bool = False


def share_of(experiment: str, shares: int) -> int:
    return zlib.crc32(experiment.encode(errors="replace")) % shares


def power_of_two(least: float) -> int:
    return 1 << max(int(-(-least // 1)) - 1, 0).bit_length()


def reduce_file(options: ReadOptions, place: LogPlace, errand: Errand, bucket_size: int) -> Reading:
    failures: list[Failure] = []
    sha256 = None
    with recorded(place.name, failures), opened(place, errand) as file:
        if not errand.piece:
            sha256 = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
            file.seek(0)
        reading = bucketed(read_file(place, file, options, errand), sha256, bucket_size)
        is_as_listed = reading.may_be_saved and bool(errand.piece or place.is_as_listed())
        return reading._replace(may_be_saved=is_as_listed)
    return Reading(Found(Contents(problem=failures[0].reason)), sha256)


def bucketed(found: Found[Partial], sha256: str | None, bucket_size: int) -> Reading:
    contents, partial, pieces = found
    contents = contents._replace(problem=contents.problem and redacted(contents.problem))
    if partial is None:
        return Reading(Found(contents, None, pieces), sha256)
    count = power_of_two(min(partial.size / bucket_size, len(contents.experiments)))
    buckets = list(map(encoded, _dealt(partial, 1 if partial.long_metrics else count)))
    return Reading(Found(contents, buckets), sha256, not partial.holds_ids)


def _dealt(partial: Partial, count: int) -> list[Partial]:
    """Halving again and again goes over the totals far fewer times than a pass for each bucket."""
    buckets = [partial]
    while (known := len(buckets)) < count:
        buckets = [
            one.only(
                {
                    name
                    for name in one.labels["experiment"]
                    if share_of(name, 2 * known) // known == half
                }
            )
            for half in range(2)
            for one in buckets
        ]
    return buckets


def make_jobs(
    entry: Entry,
    design: Design,
    group: FileGroup,
    only: set[str] | None,
    tonight: Tonight,
    buckets: Sequence[bytes],
) -> tuple[list[Job], list[Failure]]:
    """The jobs of the log that `buckets` form together: all, or `only` those of these ids."""
    partials = [_narrowed(decoded(bucket), only) for bucket in buckets]
    jobs: list[Job] = []
    failures: list[Failure] = []
    with recorded(group.name or partials[0].source, failures):
        for experiment, make in group.makers(partials, design).items():
            if only is None or experiment in only:
                with recorded(experiment, failures):
                    jobs.append(_job(make(), design, entry.settings, tonight))
    return jobs, failures


def _job(experiment: Experiment, design: Design, declared: Settings, tonight: Tonight) -> Job:
    extent = Extent.of(experiment, design, declared)
    state = tonight.watch(experiment.name, extent, declared).state
    job = Job.of(Analysis(experiment, design, settings_for(state, declared)))
    return job._replace(extent=extent, state=state)


def _narrowed(partial: Partial, only: set[str] | None) -> Partial:
    """A long log stays whole, as a metric that one share lacks must not seem to be misspelt."""
    if only is None or partial.long_metrics or only.issuperset(partial.labels["experiment"]):
        return partial
    return partial.only(only)

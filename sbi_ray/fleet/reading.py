"""What the Ray tasks do to turn log files into jobs. Nothing here knows Ray."""

import hashlib
from dataclasses import dataclass, field, replace

from sbi_ray.designs import Design
from sbi_ray.fleet.failures import recorded
from sbi_ray.fleet.jobs import Job
from sbi_ray.fleet.log_files import LogPlace
from sbi_ray.fleet.manifest import Entry
from sbi_ray.inference.analysis import Analysis
from sbi_ray.logs import LogFile, Partial, experiment_makers, reduce_source
from sbi_ray.storage.record import Failure


@dataclass
class Contents:
    """What the driver learns of a file; its totals stay in the cluster."""

    sha256: str | None = None
    experiments: list[str] = field(default_factory=list)  # named by a column or a partition
    failures: list[Failure] = field(default_factory=list)


def reduce_file(entry: Entry, place: LogPlace) -> tuple[Contents, Partial | None]:
    contents, partial = Contents(), None
    with recorded(place.name, contents.failures), place.opened() as file:
        contents.sha256 = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
        file.seek(0)
        source = LogFile(place.name, lambda: file, place.partitions)
        partial = reduce_source(source, options=entry.read_options)
        contents.experiments = partial.labels["experiment"]
    return contents, partial


def make_jobs(
    entry: Entry, design: Design, name: str | None, notes: tuple[str, ...], *partials: Partial
) -> tuple[list[Job], list[Failure]]:
    """The jobs of the log that `partials` form together."""
    jobs: list[Job] = []
    failures: list[Failure] = []
    with recorded(name or partials[0].source, failures):
        makers = experiment_makers(partials, arms=design.arms, name=name, adaptive=design.adapts)
        for experiment, make in makers.items():
            with recorded(experiment, failures):
                read = make()
                noted = replace(read, notes=read.notes + notes)
                jobs.append(Job.of(Analysis(noted, design, entry.settings)))
    return jobs, failures

"""Turning a log, a design and options, as a user gives them, into analyses."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from sbi_ray.core.experiment import Experiment
from sbi_ray.designs import NO_DESIGN, Design, load_design
from sbi_ray.errors import InputError
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.settings import Settings
from sbi_ray.local import available_cores, thread_map
from sbi_ray.logs import LogFile, ReadOptions
from sbi_ray.logs.folders import ReducedLog, reduce_alone, reduce_logs
from sbi_ray.logs.grouping import FileGroup, refuse_second_origin
from sbi_ray.logs.sources.places import LogPlace
from sbi_ray.validation import refuse_unknown, share_of, validate

if TYPE_CHECKING:
    import pandas as pd

    from sbi_ray.logs.sources.tables import ArrowStream

LogInput: TypeAlias = "pd.DataFrame | ArrowStream | str | os.PathLike[str]"
DesignSource: TypeAlias = Mapping[str, Any] | str | os.PathLike[str]

OPTIONS = frozenset({*Settings.model_fields, *ReadOptions.model_fields})


class Origin(NamedTuple):
    """The LOG and the --name with which `analyze` reads an experiment again."""

    log: str | None  # None if it was a table
    name: str | None


class Request(NamedTuple):
    analyses: list[Analysis]
    reading: ReadOptions
    origins: dict[str, Origin]  # by experiment


def split_options(options: Mapping[str, Any]) -> tuple[Settings, ReadOptions]:
    """Options that are None take their defaults."""
    refuse_unknown(options, (Settings, ReadOptions), "options")
    settings = validate(Settings, share_of(Settings, options), "options")
    return settings, validate(ReadOptions, share_of(ReadOptions, options), "options")


def refuse_clusters(reading: ReadOptions) -> None:
    """For the commands that make up experiments."""
    if reading.cluster is not None:
        raise InputError(
            "--cluster is for analysing a log, as made-up experiments have no clusters. Leave it "
            "out, and describe the clusters as the units, with one row for each."
        )


def prepare(
    log: LogInput,
    design: DesignSource | None,
    name: str | None,
    workers: int | None = None,
    **options: Any,
) -> Request:
    """An analysis for each experiment in the log."""
    settings, reading = split_options(options)
    loaded = load_design(NO_DESIGN if design is None else design)
    found = list(read_log(log, loaded, name and str(name), reading, workers))
    analyses = [Analysis(experiment, loaded, settings) for experiment, _ in found]
    return Request(analyses, reading, {experiment.name: origin for experiment, origin in found})


def read_log(
    log: LogInput,
    design: Design,
    name: str | None,
    options: ReadOptions,
    workers: int | None = None,
) -> Iterator[tuple[Experiment, Origin]]:
    path, seen, options = None, dict[str, str](), options.located(Path())
    threads = workers or available_cores()
    if options.database and not isinstance(log, str | os.PathLike):
        raise InputError(
            "with a database, the log is a query or a .sql file. Give one, or leave it out."
        )
    if isinstance(log, str) and log == "-" and not options.database:
        path, partial = "-", reduce_alone(_standard_input(), options, threads)
        logs = [ReducedLog([], [partial], FileGroup([0], name or "experiment"))]
    elif isinstance(log, str | os.PathLike):
        path = os.fspath(log)
        with thread_map(workers) as map_:
            logs = list(reduce_logs(path, name, options, map_, threads))
    else:
        logs = [ReducedLog([], [reduce_alone(log, options, threads)], FileGroup([0], name))]
    for places, partials, group in logs:
        for make in group.makers(partials, design).values():
            experiment = make()
            refuse_second_origin(seen, experiment.name, partials[0].source)
            if len(places) > 1 or options.database:
                yield experiment, Origin(path, name)
            else:
                yield experiment, Origin(_shortest(places[0]) if places else path, experiment.name)


def _shortest(place: LogPlace) -> str:
    """A report is handed on, so it names a file's folders only where they matter."""
    needs_folders = place.partitions or place.bucket or not place.named_alone
    return place.name if needs_folders else Path(place.name).name


def _standard_input() -> LogFile:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("- reads the log from standard input. Pipe one in, or name a file.")
    return LogFile("standard input", lambda: nullcontext(sys.stdin.buffer))

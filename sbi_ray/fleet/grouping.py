"""Which of an entry's files form one log, and which logs a bad file may have been part of."""

from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from sbi_ray.fleet.log_files import LogPlace
from sbi_ray.fleet.manifest import Entry
from sbi_ray.fleet.reading import Contents
from sbi_ray.logs.names import names_experiment


class Log(NamedTuple):
    files: list[int]
    name: str | None  # the experiment's, where no column gives it
    problem: str | None = None  # why it must not be analysed
    notes: tuple[str, ...] = ()


def _partition_name(entry: Entry, place: LogPlace) -> str | None:
    pairs = place.partitions.items()
    return next((value for key, value in pairs if names_experiment(key, entry.read_options)), None)


def _sharing(experiments: Sequence[Sequence[str]]) -> list[list[int]]:
    """The files, in groups that are joined by the experiments they share."""
    leaders = list(range(len(experiments)))

    def leader(file: int) -> int:
        while leaders[file] != file:
            leaders[file] = leaders[leaders[file]]
            file = leaders[file]
        return file

    first_with: dict[str, int] = {}
    for file, own in enumerate(experiments):
        for experiment in own:
            first = leader(first_with.setdefault(experiment, file))
            leaders[leader(file)] = first
    groups: dict[int, list[int]] = {}
    for file in range(len(experiments)):
        groups.setdefault(leader(file), []).append(file)
    return list(groups.values())


def group_files(
    entry: Entry, places: Sequence[LogPlace], contents: Sequence[Contents]
) -> Iterator[Log]:
    """Files that share an experiment form one log. Each other file is a log of its own."""
    by_folder = [_partition_name(entry, place) for place in places]
    names = [name or entry.name for name in by_folder]
    held = [
        own.experiments or ([name] if name else [])
        for name, own in zip(names, contents, strict=True)
    ]
    groups = _sharing(held)
    partitioned = any(place.partitions != places[0].partitions for place in places)

    bad = {file for file, own in enumerate(contents) if own.failures}
    # An unreadable file that no folder ties to an experiment may hold part of any. They
    # fail, unless each readable file holds experiments of its own; then they only warn.
    strays = [file for file in sorted(bad) if by_folder[file] is None]
    labelled = [files for files in groups if contents[files[0]].experiments]
    seem_apart = len(labelled) > 1 and all(len(files) == 1 for files in labelled)
    for files in groups:
        if not (readable := [file for file in files if file not in bad]):
            continue
        first, suspects = readable[0], [file for file in files if file in bad]
        log = Log(readable, names[first])
        has_own_file = len(files) == 1 and held[first] == [PurePosixPath(places[first].name).stem]
        at_risk = bool(strays and contents[first].experiments) and not has_own_file
        if suspects or (at_risk and not seem_apart):
            culprit = places[(suspects or strays)[0]].name
            yield log._replace(problem=f"part of its log may be in {culprit}. Mend or remove that.")
        elif at_risk:
            note = (
                f"{places[strays[0]].name} could not be read. If it holds part of this "
                "experiment, these intervals are wrong. Mend or remove it."
            )
            yield log._replace(notes=(note,))
        elif partitioned and not held[first]:
            yield log._replace(
                problem="nothing names its experiment. If all are one, give a `name`."
            )
        else:
            yield log

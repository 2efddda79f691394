"""Which of an entry's files form one log, and which logs a bad file may have been part of."""

from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from sbi_ray.fleet.log_files import LogPlace
from sbi_ray.fleet.reading import Contents

_EXPERIMENT_KEYS = ("experiment", "experiment_id")


class Log(NamedTuple):
    files: list[int]
    name: str | None  # the experiment's, where no column gives it
    problem: str | None = None  # why it must not be analysed


def _partition_name(place: LogPlace) -> str | None:
    values = (value for key, value in place.partitions.items() if key.lower() in _EXPERIMENT_KEYS)
    return next(values, None)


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
    entry_name: str | None, places: Sequence[LogPlace], contents: Sequence[Contents]
) -> Iterator[Log]:
    """Files that share an experiment form one log. Each other file is a log of its own."""
    names = [_partition_name(place) or entry_name for place in places]
    held = [
        own.experiments or [name] if name else own.experiments
        for name, own in zip(names, contents, strict=True)
    ]
    groups, partitioned = (
        _sharing(held),
        any(place.partitions != places[0].partitions for place in places),
    )

    # An unreadable file that no folder ties to an experiment may hold part of any, unless the
    # readable files show that each stands alone.
    bad = {file for file, own in enumerate(contents) if own.failures}
    strays = [file for file in sorted(bad) if _partition_name(places[file]) is None]
    labelled = [files for files in groups if contents[files[0]].experiments]
    stand_alone = all(len(files) == 1 for files in labelled) and (
        len(labelled) > 1
        or any(PurePosixPath(places[file].name).stem in held[file] for (file,) in labelled)
    )
    for files in groups:
        if not (readable := [file for file in files if file not in bad]):
            continue
        first, problem = readable[0], None
        suspects = [file for file in files if file in bad]
        if suspects := suspects + strays * (bool(contents[first].experiments) and not stand_alone):
            problem = f"part of its log may be in {places[suspects[0]].name}. Mend or remove that."
        elif partitioned and not held[first]:
            problem = "no column or folder names its experiment. If all are one, give a `name`."
        yield Log(readable, names[first], problem)

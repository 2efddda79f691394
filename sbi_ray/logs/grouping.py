"""Which files form one log, and what an unreadable file means for the others.

A folder may hold a file for each experiment, or one table in many parts with experiments mixed.
Files are grouped from a small summary of each, `Contents`, so that a driver can do it while their
totals stay in the cluster.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import NamedTuple

from sbi_ray.core.experiment import Experiment
from sbi_ray.core.notices import Code, Notice
from sbi_ray.designs import Design
from sbi_ray.errors import InputError
from sbi_ray.logs.combining import DesignFacts, experiment_makers
from sbi_ray.logs.conditions import Condition
from sbi_ray.logs.names import NAMES, names_experiment, plain_name
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.reduce.partial import Conventions, Partial
from sbi_ray.logs.sources.opening import file_stem
from sbi_ray.logs.sources.places import LogPlace

_UNORDERED = (
    "The units have no batch or time, so they were taken in the order of the files and their "
    "rows, but the parts of a table seldom keep the order of assignment. If the design adapts, the "
    "intervals may then be wrong. Export a batch or a time with each unit or, if the order is "
    "right, give --column time= to say so."
)
_FILE_FOR_EACH_ARM = (
    "The log has one arm, and a file beside it has another, but each file was read as an "
    "experiment. If they are one, give --name, or a `name` in the manifest."
)
_UNNAMED = (
    "nothing names its experiment. If all the files are one experiment, give a `name` in the "
    "manifest, or --name."
)


class Contents(NamedTuple):
    """What a file turned out to hold. Its totals are kept apart, as they can be large."""

    problem: str | None = None  # why it cannot be read
    empty: bool = False  # it is known to have no rows
    labelled: bool = False  # a column or a folder says which experiment each row is of
    experiments: tuple[str, ...] = ()  # those so named
    conditions_met: frozenset[Condition] = frozenset()  # those of --where whose value it has
    only_arm: str | None = None  # if all its rows are of one
    conventions: Conventions = Conventions()

    @classmethod
    def of_pieces(cls, pieces: Sequence["Contents"]) -> "Contents | None":
        """The whole file's. None if a piece was refused, or was read unlike another."""
        shown = [
            set(one) - {None} for one in zip(*(one.conventions for one in pieces), strict=True)
        ]
        if any(one.problem for one in pieces) or max(map(len, shown)) > 1:
            return None
        arms = {one.only_arm for one in pieces if not one.empty}
        return pieces[0]._replace(
            empty=not arms,
            experiments=tuple(dict.fromkeys(name for one in pieces for name in one.experiments)),
            conditions_met=frozenset().union(*(one.conditions_met for one in pieces)),
            only_arm=arms.pop() if len(arms) == 1 else None,
        )


class FileGroup(NamedTuple):
    """Files that are read together, by their positions."""

    files: list[int]
    name: str | None  # the experiment's, where no column gives it
    problem: str | None = None  # why they must not be analysed
    notes: tuple[Notice, ...] = ()
    conditions_met: frozenset[Condition] = frozenset()  # in any file, of this group or not
    in_parts: bool = False  # several of the files are parts of a table, as Spark writes them

    def makers(
        self, partials: Sequence[Partial], design: Design
    ) -> dict[str, Callable[[], Experiment]]:
        """A function that makes each of the group's experiments from its files' totals."""
        # A value of --where that only other groups' files hold is not mistyped.
        first, *others = partials
        facts = DesignFacts(design.arms, not design.has_steady_shares, design.known)
        makers = experiment_makers([first.meeting(self.conditions_met), *others], self.name, facts)
        notes = self.notes
        follows_files = first.layout.per_unit and "time" not in first.layout.roles
        follows_files &= not first.layout.cluster
        if self.in_parts and follows_files and "time" not in first.options.columns:
            notes += (Notice.of(Code.UNORDERED_PARTS, _UNORDERED),)
        return {name: partial(_noted, make, notes) for name, make in makers.items()}


def _noted(make: Callable[[], Experiment], notes: tuple[Notice, ...]) -> Experiment:
    experiment = make()
    return replace(experiment, notes=experiment.notes + notes)


class _File(NamedTuple):
    position: int
    place: LogPlace
    contents: Contents
    named_by_folder: str | None
    name: str | None  # by its folder, or else by the user

    @property
    def owner(self) -> str | PurePosixPath | None:
        """The experiment or the table that its rows belong to, unless a column says otherwise."""
        return self.name or self.place.table


def group_files(
    places: Sequence[LogPlace], contents: Sequence[Contents], name: str | None, options: ReadOptions
) -> tuple[list[FileGroup], dict[str, str]]:
    """The groups of files that form one log each, and each unreadable file's reason, by its name.

    Files belong together if they share an experiment, or are parts of one table. `name` is the
    user's name for the experiment, where neither a column nor a folder gives one.
    """
    files = []
    for position, (place, held) in enumerate(zip(places, contents, strict=True)):
        named = (value for key, value in place.partitions.items() if names_experiment(key, options))
        by_folder = next(named, None)
        files.append(_File(position, place, held, by_folder, by_folder or name))
    met = frozenset(condition for held in contents for condition in held.conditions_met)
    files = _without_needless(files, options)
    unreadable = [file for file in files if file.contents.problem]
    logs = _sharing([file for file in files if not file.contents.problem])
    groups = _judged(logs, unreadable, _differing_folders(files), options)
    reasons = {file.place.name: file.contents.problem or "" for file in unreadable}
    return [group._replace(conditions_met=met) for group in groups], reasons


def refuse_second_origin(origins: dict[str, str], experiment: str, origin: str) -> None:
    """Note where an experiment came from. Its id may occur only once."""
    if experiment in origins:
        raise InputError(
            f"The experiment {experiment!r} is in both {origins[experiment]} and {origin}. If they "
            "are one, give --name, or list them in one entry with a `name`; if not, name them "
            "apart."
        )
    origins[experiment] = origin


def _without_needless(files: list[_File], options: ReadOptions) -> list[_File]:
    """A file with no rows is kept only if it stands for an experiment that nothing else holds."""
    if not (filled := [file for file in files if not file.contents.empty]):
        return files
    owners = {file.owner for file in filled} - {None}

    def is_needless(file: _File) -> bool:
        is_anonymous = file.contents.labelled and not file.named_by_folder
        return file.contents.empty and (is_anonymous or file.owner in owners or bool(options.where))

    return [file for file in files if not is_needless(file)]


def _sharing(files: list[_File]) -> list[list[_File]]:
    """The files in groups that are joined by the experiments they share, found by union-find."""
    leaders = list(range(len(files)))

    def leader(index: int) -> int:
        while leaders[index] != index:
            leaders[index] = leaders[leaders[index]]
            index = leaders[index]
        return index

    first_with: dict[object, int] = {}
    for index, file in enumerate(files):
        for held in file.contents.experiments or [file.owner or index]:
            first = leader(first_with.setdefault(held, index))
            leaders[leader(index)] = first
    groups: dict[int, list[_File]] = {}
    for index, file in enumerate(files):
        groups.setdefault(leader(index), []).append(file)
    return list(groups.values())


def _differing_folders(files: list[_File]) -> set[str]:
    """The partition columns that do not have one value in all the files."""
    first, *others = (file.place.partitions.items() for file in files)
    return {key for other in others for key, _ in first ^ other}


def _judged(
    logs: list[list[_File]], unreadable: list[_File], differing: set[str], options: ReadOptions
) -> Iterator[FileGroup]:
    """A group for each log, with a problem or a note if it may be incomplete.

    Intervals from part of a log are wrong without showing it. So a log fails if an unreadable file
    is known to be part of it, or may be. Only where the readable files share no experiments, which
    suggests that the unreadable one shares none either, is a note enough.
    """
    # No folder says whose rows a stray holds, so it may hold those of any labelled experiment.
    strays = [file for file in unreadable if not file.named_by_folder]
    owned = {file.owner: file for file in reversed(unreadable) if file.owner}
    stray_stems = {file_stem(file.place.name) for file in strays}
    labelled = [log for log in logs if log[0].contents.experiments]
    files_share_nothing = len(labelled) > 1 and all(len(log) == 1 for log in labelled)
    split_only_by_time = all(_is_about_time(key, options) for key in differing)
    lone_arms = {_lone_arm(log) for log in logs} - {None}

    for log in logs:
        first, experiments = log[0], log[0].contents.experiments
        table = first.place.table
        name = first.name or (table and _table_name(table))
        in_parts = sum(file.place.table is not None for file in log) > 1
        group = FileGroup([file.position for file in log], name or None, in_parts=in_parts)
        owners = (owner for file in log for owner in _known_owners(file))
        culprit = next((owned[owner] for owner in owners if owner in owned), None)
        stem = file_stem(first.place.name)
        is_in_own_file = len(log) == 1 and experiments == (stem,) and stem not in stray_stems
        at_risk = bool(strays and experiments) and not is_in_own_file
        if culprit or (at_risk and not files_share_nothing):
            where = (culprit or strays[0]).place.name
            yield group._replace(problem=f"part of its log may be in {where}. Mend or remove that.")
        elif at_risk:
            text = (
                f"{strays[0].place.name} could not be read. If it holds part of this "
                "experiment, these intervals are wrong. Mend or remove it."
            )
            yield group._replace(notes=(Notice.of(Code.UNREADABLE_FILE, text),))
        elif differing and not (experiments or first.name or (table and split_only_by_time)):
            yield group._replace(problem=_UNNAMED)
        elif len(lone_arms) > 1 and _lone_arm(log):
            yield group._replace(notes=(Notice.of(Code.FILE_FOR_EACH_ARM, _FILE_FOR_EACH_ARM),))
        else:
            yield group


def _lone_arm(log: list[_File]) -> str | None:
    """The log's only arm, unless a column, a folder or the user has named its experiment."""
    arms = {file.contents.only_arm for file in log}
    is_named = log[0].name or log[0].contents.labelled
    return arms.pop() if len(arms) == 1 and not is_named else None


def _known_owners(file: _File) -> Iterator[str | PurePosixPath | None]:
    """An unreadable file with one of these owners is known to be of the same log."""
    yield from file.contents.experiments
    if not file.contents.experiments or file.place.table:
        yield file.owner


def _table_name(folder: PurePosixPath) -> str:
    return re.sub(r"(?i)\.(parquet|csv|json)$", "", folder.name)


def _is_about_time(key: str, options: ReadOptions) -> bool:
    chosen = {plain_name(options.columns.get(role, "")) for role in ("batch", "time")}
    usual = f"{NAMES['batch']}|{NAMES['time']}|year|month|hour"
    return plain_name(key) in chosen or bool(re.fullmatch(usual, plain_name(key)))

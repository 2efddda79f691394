"""Finding the files that a path, a folder or a glob names, on this machine or on S3.

The files of Delta, Iceberg and Hudi tables are refused. Their folders keep replaced and deleted
rows beside the current ones, and only the table's own records tell them apart. Those records may
lie above the folder or the glob that was asked for.
"""

import glob
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

from sbi_ray.errors import InputError, StorageError
from sbi_ray.logs.sources.databases import query_of
from sbi_ray.logs.sources.parts import with_tables
from sbi_ray.logs.sources.places import LogPlace, open_bucket, version_on_disk

# Each kind's folder of records, and the names that they have there.
_RECORDS = {
    "a Delta Lake": ("_delta_log", r".+"),
    "an Apache Iceberg": ("metadata", r"(v\d+|\d{5,}-[0-9a-f-]+)(\.gz)?\.metadata\.json(\.gz)?"),
    "an Apache Hudi": (".hoodie", r".+"),
}
_NEVER_IN_A_TABLE = re.compile(r"(?i)\.(csv|tsv|txt|xlsx|jsonl|ndjson|json)(\.gz|\.zst)?$")


class LakeGuard:
    """Refuses a lake table's files. It looks in each folder once, however many logs lie there."""

    def __init__(self) -> None:
        self._kinds: dict[tuple[str | None, str], str | None] = {}
        self._listed: set[tuple[str, str]] = set()

    def note_listing(self, bucket: str, start: str, keys: list[str]) -> None:
        """Learn from all the keys that begin with `start`, to spare a request for each folder."""
        self._listed.add((bucket, start))
        for kind, (records, names) in _RECORDS.items():
            record = re.compile(rf"(|.*?/){re.escape(records)}/(?:{names})")
            for match in filter(None, map(record.fullmatch, keys)):
                self._kinds[bucket, match[1]] = kind

    def check(self, places: Iterable[LogPlace]) -> None:
        for place in places:
            if _NEVER_IN_A_TABLE.search(place.name):
                continue
            for folder in _folders_above(place):
                if (place.bucket, folder) not in self._kinds:
                    self._kinds[place.bucket, folder] = self._kind(place, folder)
                if kind := self._kinds[place.bucket, folder]:
                    table = f"s3://{place.bucket}/{folder}" if place.bucket else folder
                    raise InputError(
                        f"{place.name}: belongs to {kind} table, {table}, whose files also hold "
                        "replaced and deleted rows. Export the table's current rows to Parquet or "
                        "CSV outside that folder, and give that as the log."
                    )

    def _kind(self, place: LogPlace, folder: str) -> str | None:
        for kind, (records, names) in _RECORDS.items():
            if any(re.fullmatch(names, name) for name in self._names(place, f"{folder}{records}/")):
                return kind
        return None

    def _names(self, place: LogPlace, folder: str) -> list[str]:
        is_known = any((place.bucket, folder[:end]) in self._listed for end in range(len(folder)))
        return [] if is_known else names_in(place, folder)


def names_in(place: LogPlace, folder: str, start: str = "") -> list[str]:
    """The names with this `start` in a folder of the place's disk or bucket, if listable."""
    # Access is often granted only to the logs' own prefix, and not to those above it.
    with suppress(OSError, StorageError, InputError):
        if place.bucket is None:
            return [path.name for path in Path(folder).iterdir() if path.name.startswith(start)]
        keys = open_bucket(place.bucket, place.endpoint).starting_with(folder + start)
        return [key.removeprefix(folder) for key in keys if key.startswith(folder)]
    return []


def _folders_above(place: LogPlace) -> Iterator[str]:
    path = place.path if place.bucket else os.path.realpath(place.path).replace(os.sep, "/")
    yield from (path[: slash.end()] for slash in reversed(list(re.finditer("/", path))))
    if place.bucket:
        yield ""


def find_logs(log: str, folder: Path, guard: LakeGuard) -> list[LogPlace]:
    """The files that `log` names from `folder`, in natural order; none if nothing matches."""
    if log.startswith("s3://"):
        places = _on_s3(log, guard)
    else:
        places = [one._replace(version=version_on_disk(one.path)) for one in _on_disk(log, folder)]
    places = with_tables(places)
    # Unit rows without batches follow their files' order, so part-2 must precede part-10.
    return sorted(places, key=lambda place: re.sub(r"\d+", lambda m: m[0].zfill(20), place.name))


def query_place(database: str, log: str, folder: Path, name: str | None = None) -> LogPlace:
    """`log` is a query, which is called `name`, or a .sql file."""
    query, file = query_of(database, log, folder)
    return LogPlace(file or name or "query", "", query=query)


def refuse_other_schemes(log: str, where: str) -> None:
    if "://" in log and not log.startswith("s3://"):
        raise InputError(f"{where}: log must be local or on s3://. Copy the logs to one of them.")


def _is_data(relative: str) -> bool:
    """Whether a path is no marker, checksum or lock file, and lies in no such folder.

    Spark leaves _SUCCESS and .crc beside the data, EMR NAME_$folder$, and Excel ~$NAME.
    """
    parts = relative.split("/")
    return not any(part.startswith(("_", ".", "~$")) or part.endswith("$folder$") for part in parts)


def _fixed_start(pattern: str) -> str:
    return re.split(r"[*?\[]", pattern)[0]


def _below_fixed_folders(path: str, pattern: str) -> str:
    return path[_fixed_start(pattern).rfind("/") + 1 :]


def _on_disk(log: str, folder: Path) -> list[LogPlace]:
    log = log.replace(os.sep, "/")
    named = folder / log
    if os.path.isdir(named):  # noqa: PTH112  # unlike Path's, these never raise
        names = [f"{log.rstrip('/')}/{path}" for path in _walk(named)]
    elif os.path.lexists(named):  # even a pipe, or a name that holds a glob's characters
        return [LogPlace(_as_text(log), str(named.absolute()), named_alone=True)]
    else:
        # Path.glob takes no absolute patterns.
        found = glob.glob(log, root_dir=folder, recursive=True)  # noqa: PTH207
        matches = (match.replace(os.sep, "/") for match in found)
        names = [
            match
            for match in dict.fromkeys(matches)
            if _is_data(_below_fixed_folders(match, log)) and _may_be_file(folder / match)
        ]
    return [LogPlace(_as_text(name), _absolute(folder / name)) for name in names]


def _as_text(name: str) -> str:
    """A file's name, with the bytes that the locale could not decode read as UTF-8 or escaped.

    Python keeps such bytes as surrogates, which an experiment's stored id cannot hold.
    """
    errors = sys.getfilesystemencodeerrors()
    return name.encode("utf-8", errors).decode("utf-8", "backslashreplace")


def _absolute(path: Path) -> str:
    """Without `..`, so that the folders in it have their own names."""
    return (path.parent.resolve() / path.name if ".." in path.parts else path.absolute()).as_posix()


def _may_be_file(path: Path) -> bool:
    """Whether it is a file, or cannot be looked at.

    One that is gone or forbidden is kept, to fail aloud rather than leave a gap in a log.
    """
    return os.path.isfile(path) or not os.path.exists(path)  # noqa: PTH110, PTH113


def _walk(root: Path) -> Iterator[str]:
    unlisted: list[OSError] = []
    for parent, folders, files in os.walk(root, onerror=unlisted.append):
        folders[:] = filter(_is_data, folders)
        paths = (Path(parent, name) for name in files if _is_data(name))
        yield from (path.relative_to(root).as_posix() for path in paths if _may_be_file(path))
    yield from (Path(error.filename).relative_to(root).as_posix() + "/" for error in unlisted)


def _on_s3(uri: str, guard: LakeGuard) -> list[LogPlace]:
    bucket, _, pattern = uri.removeprefix("s3://").partition("/")
    store, fixed = open_bucket(bucket, None), _fixed_start(pattern)
    keys = list(listing := store.starting_with(fixed))

    def place(key: str) -> LogPlace:
        written, tag = listing[key]
        version = f"{tag} {written.isoformat()}" if tag else None
        return LogPlace(f"s3://{bucket}/{key}", key, bucket, store.endpoint, version=version)

    guard.note_listing(bucket, fixed, keys)
    if pattern in keys:
        return [place(pattern)._replace(named_alone=True)]
    if fixed == pattern:
        folder = pattern.rstrip("/") + "/" * bool(pattern)
        keys = [key for key in keys if key.startswith(folder) and _is_data(key[len(folder) :])]
    else:
        keys = [
            key
            for key in keys
            if _matches(key.split("/"), pattern.split("/"))
            and _is_data(_below_fixed_folders(key, pattern))
        ]
    return list(map(place, keys))


def _matches(parts: list[str], patterns: list[str]) -> bool:
    """As a glob on disk: * stays within a folder, and ** crosses any number."""
    if not (parts and patterns):
        return not parts and not patterns
    if patterns[0] == "**":
        return any(_matches(parts[skip:], patterns[1:]) for skip in range(len(parts) + 1))
    return fnmatchcase(parts[0], patterns[0]) and _matches(parts[1:], patterns[1:])

"""Finding an entry's log files, on this machine or on S3, and fetching them."""

import glob
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, cast
from urllib.parse import unquote

from sbi_ray.errors import InputError
from sbi_ray.fleet.manifest import Entry

if TYPE_CHECKING:
    from sbi_ray.storage.s3 import S3Store

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


class LogPlace(NamedTuple):
    """A file, as people would name it and as a Ray task finds it."""

    name: str
    path: str  # absolute, or the key within the bucket
    bucket: str | None = None
    endpoint: str | None = None

    @property
    def partitions(self) -> dict[str, str]:
        """The columns that Hive-style folders such as `experiment=a/` stand for."""
        pairs = (folder.partition("=") for folder in self.name.split("/")[:-1])
        return {
            key: "" if value == _HIVE_NULL else unquote(value) for key, sign, value in pairs if sign
        }

    @contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        if self.bucket is None:
            with Path(self.path).open("rb") as file:
                yield file
            return
        # A copy on disk keeps memory flat, and lets a dropped connection be retried.
        with tempfile.TemporaryFile() as copy:
            store = _bucket(self.bucket, self.endpoint, answers=True)
            if not store.download(self.path, cast(BinaryIO, copy)):
                raise InputError(f"{self.name}: was deleted while the run started. Run it again.")
            copy.seek(0)
            yield copy


@cache
def _bucket(name: str, endpoint: str | None, *, answers: bool = False) -> "S3Store":
    from sbi_ray.storage.s3 import S3Store  # boto3 is slow to import

    return S3Store(f"s3://{name}", endpoint, answers=answers)


def find_logs(entry: Entry) -> list[LogPlace]:
    """The files that the entry names, in natural order; none if nothing matches."""
    places = _on_s3(entry.log) if entry.log.startswith("s3://") else _on_disk(entry)
    # Unit rows without batches follow their files' order, so part-2 must precede part-10.
    return sorted(places, key=lambda place: re.sub(r"\d+", lambda m: m[0].zfill(20), place.name))


def _is_data(relative: str) -> bool:
    """Writers such as Spark leave _SUCCESS, .crc and _temporary beside the data."""
    return not any(part.startswith(("_", ".")) for part in relative.split("/"))


def _fixed_start(pattern: str) -> str:
    return re.split(r"[*?\[]", pattern)[0]


def _below_fixed_folders(path: str, pattern: str) -> str:
    return path[_fixed_start(pattern).rfind("/") + 1 :]


def _on_disk(entry: Entry) -> list[LogPlace]:
    named = entry.folder / entry.log
    if named.is_file():  # even if its name holds a glob's characters
        names = [entry.log]
    elif named.is_dir():
        inside = (path.relative_to(named).as_posix() for path in named.rglob("*"))
        names = [f"{entry.log.rstrip('/')}/{path}" for path in inside if _is_data(path)]
    else:
        # Path.glob takes no absolute patterns.
        matches = glob.glob(entry.log, root_dir=entry.folder, recursive=True)  # noqa: PTH207
        names = [match for match in matches if _is_data(_below_fixed_folders(match, entry.log))]
    paths = ((name, (entry.folder / name).absolute()) for name in names)
    return [LogPlace(name, str(path)) for name, path in paths if path.is_file()]


def _on_s3(uri: str) -> list[LogPlace]:
    bucket, _, pattern = uri.removeprefix("s3://").partition("/")
    store, fixed = _bucket(bucket, None), _fixed_start(pattern)
    keys = list(store.starting_with(fixed))
    if pattern in keys:
        keys = [pattern]
    elif fixed == pattern:
        folder = pattern.rstrip("/") + "/" * bool(pattern)
        keys = [key for key in keys if key.startswith(folder) and _is_data(key[len(folder) :])]
    else:
        keys = [
            key
            for key in keys
            if _matches(key.split("/"), pattern.split("/"))
            and _is_data(_below_fixed_folders(key, pattern))
        ]
    return [LogPlace(f"s3://{bucket}/{key}", key, bucket, store.endpoint) for key in keys]


def _matches(parts: list[str], patterns: list[str]) -> bool:
    """As a glob on disk: * stays within a folder, and ** crosses any number."""
    if not (parts and patterns):
        return not parts and not patterns
    if patterns[0] == "**":
        return any(_matches(parts[skip:], patterns[1:]) for skip in range(len(parts) + 1))
    return fnmatchcase(parts[0], patterns[0]) and _matches(parts[1:], patterns[1:])

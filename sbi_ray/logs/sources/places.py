"""A log file's place, on this machine or on S3, and what its name and folders say of it."""

import os
import stat
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, cast
from urllib.parse import unquote

from sbi_ray.errors import InputError
from sbi_ray.logs.sources.databases import Query, queried

if TYPE_CHECKING:
    from sbi_ray.storage.s3 import S3Store

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
# In seconds, how finely a file system tells times apart: most, and those that keep whole seconds.
_CLOCK_TICK, _COARSE_CLOCK_TICK = 0.02, 2.0


class LogPlace(NamedTuple):
    """A file, as people would name it and as any process finds it."""

    name: str
    path: str  # absolute, or the key within the bucket
    bucket: str | None = None
    endpoint: str | None = None
    named_alone: bool = False  # rather than found in a folder or by a glob
    # If it is one part of a table, as Spark writes them: that table's folder, and any prefix.
    table: PurePosixPath | None = None
    # As it was listed: a text that changes whenever the content does. None if there is no such.
    version: str | None = None
    query: Query | None = None  # if the file is made by this, each time that it is opened

    @property
    def partitions(self) -> dict[str, str]:
        """The columns that Hive-style folders such as `experiment=a/` stand for."""
        pairs = (folder.partition("=") for folder in self.name.split("/")[:-1])
        columns = {
            key: "" if value == _HIVE_NULL else unquote(value) for key, sign, value in pairs if sign
        }
        return _dated(columns)

    @contextmanager
    def opened(self, spans: Sequence[tuple[int, int | None]] = ((0, None),)) -> Iterator[BinaryIO]:
        """Only the bytes from each start to its stop are sure to be there."""
        opening: AbstractContextManager[BinaryIO]
        if self.query:
            opening = queried(self.name, self.query)
        else:
            opening = self._downloaded(self.bucket, spans) if self.bucket else self._from_disk()
        with opening as file:
            yield file

    def is_as_listed(self) -> bool:
        """Whether the file is known not to have changed since it was listed."""
        if self.version is None:
            return False
        if self.bucket is None:
            return version_on_disk(self.path) == self.version
        tag = open_bucket(self.bucket, self.endpoint, answers=True).tag(self.path)
        return self.version.startswith(f"{tag} ")

    def _from_disk(self) -> BinaryIO:
        try:
            return Path(self.path).open("rb")
        except FileNotFoundError:
            raise self._vanished() from None
        except OSError as error:
            raise InputError(
                f"{self.name}: cannot be read ({error.strerror}). Check its permissions."
            ) from None

    @contextmanager
    def _downloaded(
        self, bucket: str, spans: Sequence[tuple[int, int | None]]
    ) -> Iterator[BinaryIO]:
        # A copy on disk keeps memory flat, and lets a dropped connection be retried.
        with tempfile.TemporaryFile() as copy:
            store = open_bucket(bucket, self.endpoint, answers=True)
            if not all(store.download(self.path, cast(BinaryIO, copy), *span) for span in spans):
                raise self._vanished()
            copy.seek(0)
            yield copy

    def _vanished(self) -> InputError:
        return InputError(
            f"{self.name}: was listed, but is not there to read. Restore it or, if it is being "
            "replaced, try again afterwards."
        )


def version_on_disk(path: str, may_wait: bool = True) -> str | None:
    """None for a pipe, or for a file that is being written.

    The time of the last change of status counts, since programs can set the other times back.
    """
    try:
        status = os.stat(path)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    # Until the clock has ticked, another change would get the same time.
    tick = _CLOCK_TICK if status.st_ctime_ns % 10**9 else _COARSE_CLOCK_TICK
    if abs(age := time.time() - status.st_ctime) >= tick:
        return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"
    time.sleep((1.1 * tick - age) * may_wait)
    return version_on_disk(path, may_wait=False) if may_wait else None


def _dated(columns: dict[str, str]) -> dict[str, str]:
    """The partition columns, with `day` as a whole date if they give its year and month too.

    Alone, day=31 would recur every month.
    """
    numbers = {key.lower(): int(value) for key, value in columns.items() if value.isdecimal()}
    whole = {}
    if {"year", "month", "day"} <= numbers.keys():
        whole["day"] = "{year}-{month:02}-{day:02}".format_map(numbers)
    return {key: whole.get(key.lower(), value) for key, value in columns.items()}


@cache
def open_bucket(name: str, endpoint: str | None, *, answers: bool = False) -> "S3Store":
    from sbi_ray.storage.s3 import S3Store  # boto3 is slow to import

    return S3Store(f"s3://{name}", endpoint, answers=answers)

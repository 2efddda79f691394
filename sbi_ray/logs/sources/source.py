"""What every source of rows gives: column names, then the rows a chunk at a time.

The header comes first so that only the columns that are needed have to be read.
"""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from types import MappingProxyType
from typing import NamedTuple

import pyarrow as pa

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.core.notices import Notice
from sbi_ray.errors import InputError
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.sources.arrays import keep_rows
from sbi_ray.logs.timing import Window


class EmptyFileError(InputError):
    """The file has not even a header."""


class Gains(NamedTuple):
    """What each event added to the reward of a row's unit, and to its square."""

    rows: Integers
    times: Integers
    sums: Floats
    squares: Floats


class Chunk(NamedTuple):
    """Some rows of a source: Arrow arrays by their key, and row numbers for messages.

    A column's key is its role or, if it has none, begins with `names.OTHER` or `names.FURTHER`.
    """

    source: str
    columns: Mapping[str, pa.Array]
    rows: Integers
    decimal: str | None = None  # the mark in its numbers, once that is known
    titles: Mapping[str, str] | None = None  # what messages call the columns, if not their roles
    # By name, the row numbers of the metrics that came from rows of their own.
    metric_rows: Mapping[str, Integers] | None = None
    # For rows that were joined to events: when each was assigned, and when its reward came.
    assigned: Integers | None = None
    gains: Gains | None = None

    def title(self, role: str) -> str:
        return repr(self.titles[role]) if self.titles else role

    def take(self, keep: Flags) -> "Chunk":
        columns = {role: keep_rows(column, keep) for role, column in self.columns.items()}
        kept = self.metric_rows and {name: rows[keep] for name, rows in self.metric_rows.items()}
        assigned = None if self.assigned is None else self.assigned[keep]
        return self._replace(
            columns=columns, rows=self.rows[keep], metric_rows=kept, assigned=assigned
        )

    def place(self, index: int) -> str:
        return f"{self.source}, row {self.rows[index]}"

    def error(self, index: int, message: str) -> InputError:
        return InputError(f"{self.place(index)}: {message}")

    def refuse(self, bad: Flags, role: str, problem: str) -> None:
        """Raise for the first `bad` row, if there is one, quoting its value of `role`."""
        if bad.any():
            index = int(bad.argmax())
            value = self.columns[role][index].as_py()
            shown = repr(value.decode(errors="replace") if isinstance(value, bytes) else value)
            raise self.error(index, f"{self.title(role)} = {shown[:60]} {problem}")


class Stream(NamedTuple):
    """An open source.

    `read` is called once, with a position in `header` for each key that is wanted. It yields chunks
    of those columns under those keys. Their arrays may be of any type, or all text.
    """

    header: list[str]
    read: Callable[[Mapping[str, int]], Iterator[Chunk]]
    notes: tuple[Notice, ...] = ()
    # Whether 1.234 has decimals unless shown otherwise, as it has between commas.
    point_is_usual: bool = True
    # For rows that were joined to events: by column, its window, and whether the times have zones.
    windows: Mapping[str, Window] = MappingProxyType({})
    zoned: bool | None = None


class Source(ABC):
    """Anything that gives rows: a file, a table in memory, a query.

    A new kind of source subclasses this, with a `name` and a `stream`. All later steps see only
    the `Stream`, so they need no change. `LogTable` gives one from Arrow batches.
    """

    name: str  # what messages call it, and so never a secret

    @property
    def stem(self) -> str | None:
        """The name of its experiment, if neither a column nor the user gives one."""
        return None

    @abstractmethod
    def stream(self, options: ReadOptions, stack: ExitStack) -> Stream:
        """Start reading. Whatever must be closed afterwards is entered on `stack`."""

    @contextmanager
    def opened(self, options: ReadOptions) -> Iterator[Stream]:
        """The stream. Failures to read it, now or later in the block, become InputErrors."""
        try:
            with ExitStack() as stack:
                yield self.stream(options, stack)
        except (OSError, EOFError, zlib.error, UnicodeError, pa.ArrowException) as error:
            if isinstance(error, OSError) and error.strerror:
                message = f"cannot be read ({error.strerror}). Check the path."
            else:
                message = f"is corrupt or cut short ({str(error)[:200]!r}). Export it again."
            raise InputError(f"{self.name}: {message}") from None

"""Opening a file or a table as a stream of Arrow arrays, whatever its format."""

import gzip
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, BinaryIO, TypeAlias, Union, cast

import numpy as np
import pyarrow as pa

from sbi_ray.errors import InputError
from sbi_ray.logs.chunk import Chunk, EmptyFileError, Stream, with_constants
from sbi_ray.logs.decoding import as_utf8
from sbi_ray.logs.delimited import BLOCK_BYTES, csv_stream
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.records import cell_text, json_stream, workbook_stream

if TYPE_CHECKING:
    import pandas as pd

CHUNK_ROWS = 1 << 17

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh9": "compressed with bzip2",
    b"ARROW1": "an Arrow file",
    b"%PDF": "a PDF",
}


@dataclass(frozen=True)
class LogFile:
    """A file from anywhere. `open` is called once, and gives a context such as an open file."""

    name: str
    open: Callable[[], AbstractContextManager[BinaryIO]]
    # Columns of one value that the file's folders stand for; its own columns come first.
    partitions: Mapping[str, str] = field(default_factory=dict)


Source: TypeAlias = Union[Path, LogFile, "pd.DataFrame", "pa.Table"]


def source_name(source: Source) -> str:
    if isinstance(source, LogFile):
        return source.name
    return str(source) if isinstance(source, Path) else "the table"


def source_stem(source: Source) -> str | None:
    return file_stem(source_name(source)) if isinstance(source, Path | LogFile) else None


def file_stem(name: str) -> str:
    return PurePath(re.sub(r"(?i)\.(gz|zstd?)$", "", name)).stem


@contextmanager
def open_source(source: Source, options: ReadOptions) -> Iterator[Stream]:
    """Open `source`. Failures to read it, now or later in the block, become InputErrors."""
    name = source_name(source)
    try:
        with ExitStack() as stack:
            if isinstance(source, Path):
                yield _file_stream(name, stack.enter_context(source.open("rb")), options, stack)
            elif isinstance(source, LogFile):
                stream = _file_stream(name, stack.enter_context(source.open()), options, stack)
                yield with_constants(stream, source.partitions)
            elif isinstance(source, pa.Table):
                yield _table_stream(name, source)
            elif "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
                yield _frame_stream(name, source, options)
            else:
                raise InputError(
                    f"A {type(source).__name__} cannot be read as a log. "
                    "Pass a path, a pandas DataFrame or an Arrow Table."
                )
    except (OSError, EOFError, zlib.error, UnicodeError, pa.ArrowException) as error:
        if isinstance(error, OSError) and error.strerror:
            message = f"cannot be read ({error.strerror}). Check the path."
        else:
            message = f"is corrupt or cut short ({str(error)[:200]!r}). Export it again."
        raise InputError(f"{name}: {message}") from None


def _file_stream(name: str, file: BinaryIO, options: ReadOptions, stack: ExitStack) -> Stream:
    if not file.seekable():  # Parquet is read from its end, and text twice
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        file = copy
    if _peek(file).startswith(b"\x1f\x8b"):
        file = cast(BinaryIO, stack.enter_context(gzip.GzipFile(fileobj=file, mode="rb")))
    start = _peek(file)
    if not start:
        raise EmptyFileError(f"{name}: the file is empty. Export it again.")
    if start.startswith(b"PAR1") or name.lower().endswith(".parquet"):
        return _parquet_stream(name, file)
    if start.startswith(b"PK\x03\x04"):
        return workbook_stream(name, file, options, stack)
    for signature, what in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise InputError(f"{name}: the file is {what}. Save it as CSV, xlsx or Parquet.")
    file, notes = as_utf8(name, file, options.encoding, stack)
    is_json = name.lower().endswith((".jsonl", ".ndjson")) or re.match(
        rb'\s*(\[\s*)?\{\s*["}]', _peek(file)
    )
    return (json_stream if is_json else csv_stream)(name, file, options)._replace(notes=notes)


def _peek(file: BinaryIO) -> bytes:
    position, start = file.tell(), file.read(256)
    file.seek(position)
    return start


def _parquet_stream(name: str, file: BinaryIO) -> Stream:
    import pyarrow.parquet  # Slow to import, and a CSV has no need of it.

    parquet = pyarrow.parquet.ParquetFile(
        file, pre_buffer=False, buffer_size=BLOCK_BYTES, page_checksum_verification=True
    )
    header = parquet.schema_arrow.names

    def read(positions: Mapping[str, int]) -> Iterator[Chunk]:
        names = [header[position] for position in positions.values()]
        batches = parquet.iter_batches(CHUNK_ROWS, columns=names, use_threads=False)
        return _numbered(name, positions, (batch.select(names).columns for batch in batches))

    return Stream(header, read)


def _table_stream(name: str, table: pa.Table) -> Stream:
    def read(positions: Mapping[str, int]) -> Iterator[Chunk]:
        batches = table.select(list(positions.values())).to_batches(CHUNK_ROWS)
        return _numbered(name, positions, (batch.columns for batch in batches))

    return Stream(table.column_names, read)


def _frame_stream(name: str, frame: "pd.DataFrame", options: ReadOptions) -> Stream:
    # Grouping by batch and arm leaves them in the index.
    if levels := [key for key in frame.index.names if key is not None and key not in frame]:
        frame = frame.reset_index(levels)

    def arrays(positions: Mapping[str, int], start: int) -> list[pa.Array]:
        rows = frame.iloc[start : start + CHUNK_ROWS]
        return [_series_array(rows.iloc[:, at], role, options) for role, at in positions.items()]

    def read(positions: Mapping[str, int]) -> Iterator[Chunk]:
        starts = range(0, len(frame), CHUNK_ROWS)
        return _numbered(name, positions, map(partial(arrays, positions), starts))

    return Stream([str(column) for column in frame.columns], read)


def _series_array(series: "pd.Series", role: str, options: ReadOptions) -> pa.Array:
    try:
        array = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        array = None
    # Mixed objects, and periods, are read as a CSV of them would be.
    if array is None or isinstance(array.type, pa.BaseExtensionType):
        cells = series.astype(object).where(series.notna(), None)
        array = pa.array([cell_text(cell, role, options.decimal) for cell in cells])
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _numbered(
    name: str, roles: Iterable[str], batches: Iterable[list[pa.Array]]
) -> Iterator[Chunk]:
    next_row = 1
    for arrays in batches:
        rows = np.arange(next_row, next_row + len(arrays[0]))
        next_row += len(rows)
        yield Chunk(name, dict(zip(roles, arrays, strict=True)), rows)

"""The sources there are, files and tables in memory, and telling a file's format.

A format is told by the first bytes where it can be, as names often mislead.
"""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, BinaryIO, TypeAlias, Union

import pyarrow as pa

from sbi_ray.errors import InputError
from sbi_ray.logs.names import FEW_VALUED
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.sources.decoding import after_mark, as_utf8, may_be_utf8, peek, unpacked
from sbi_ray.logs.sources.delimited import BLOCK_BYTES, csv_stream
from sbi_ray.logs.sources.json_records import is_json, json_stream
from sbi_ray.logs.sources.pieces import Piece, parquet_pieces, text_pieces
from sbi_ray.logs.sources.signatures import SIGNATURE_BYTES, refuse_known_format
from sbi_ray.logs.sources.source import Chunk, EmptyFileError, Source, Stream
from sbi_ray.logs.sources.tables import ArrowStream, numbered, table_stream

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow.parquet

# Rows read at a time. Speed and memory rest on it: enough to make Python's share of the work small,
# at half a megabyte for each numeric column.
CHUNK_ROWS = 1 << 16
_ZIP = b"PK\x03\x04"
# Text in these roles has few values, and so is left as Parquet's dictionary has it.
_LABELS, _TEXTS = ("experiment", "batch", "arm"), (pa.string(), pa.large_string())


@dataclass(frozen=True)
class LogFile(Source):
    """A file from anywhere. `open` is called once, and gives a context such as an open file."""

    name: str
    open: Callable[[], AbstractContextManager[BinaryIO]]
    # Columns of one value that the file's folders stand for; its own columns come first.
    partitions: Mapping[str, str] = field(default_factory=dict)
    piece: Piece | None = None  # one of `cut`'s, if only that is to be read

    @property
    def stem(self) -> str:
        return file_stem(self.name)

    def stream(self, options: ReadOptions, stack: ExitStack) -> Stream:
        file = stack.enter_context(self.open())
        if not self.piece:
            stream = _file_stream(self.name, file, options, stack)
        elif self.piece.row_groups:
            stream = _parquet_stream(self.name, file, self.piece)
        else:
            stream = csv_stream(self.name, after_mark(file), options, self.piece)
        return _with_constants(stream, self.partitions)


@dataclass(frozen=True)
class LogTable(Source):
    """A table of pandas, or anything that gives an Arrow stream, as Polars and DuckDB do."""

    table: "pd.DataFrame | ArrowStream"
    name: str = "the table"

    def stream(self, options: ReadOptions, stack: ExitStack) -> Stream:
        return table_stream(self.name, self.table, options, CHUNK_ROWS)


SourceLike: TypeAlias = Union[Source, Path, "pd.DataFrame", ArrowStream]


def as_source(log: SourceLike) -> Source:
    """A path becomes a `LogFile`, and whatever else is no `Source` yet is tried as a table."""
    if isinstance(log, Path):
        return LogFile(str(log), lambda: log.open("rb"))
    return log if isinstance(log, Source) else LogTable(log)


def file_stem(name: str) -> str:
    """The name without folders, extension and compression: `log` for `a/log.csv.gz`."""
    return PurePath(re.sub(r"(?i)\.(gz|zstd?)$", "", name)).stem


def cut(name: str, file: BinaryIO, options: ReadOptions) -> list[Piece]:
    """The pieces of a large file of Parquet or of plain CSV, and otherwise none."""
    if not file.seekable():
        return []
    start, pieces = peek(file, SIGNATURE_BYTES), []
    with suppress(
        InputError, OSError, pa.ArrowException
    ):  # reading it whole will say what is wrong
        if start.startswith(b"PAR1"):
            from pyarrow.parquet import read_metadata

            metadata = read_metadata(file)
            pieces = parquet_pieces(metadata, file.seek(0, os.SEEK_END))
        elif may_be_utf8(start, options.encoding) and not start.startswith(_ZIP):
            refuse_known_format(name, start)
            is_csv = not (is_json(name, start) or name.lower().endswith(".parquet"))
            pieces = text_pieces(file) if is_csv else []
    file.seek(0)
    return pieces if len(pieces) > 1 else []


def _file_stream(name: str, file: BinaryIO, options: ReadOptions, stack: ExitStack) -> Stream:
    file = unpacked(file, stack)
    start = peek(file, SIGNATURE_BYTES)
    if not start:
        raise EmptyFileError(f"{name}: the file is empty. Export it again.")
    if start.startswith(_ZIP):
        from sbi_ray.logs.sources.workbooks import workbook_stream

        return workbook_stream(name, file, options, stack)
    refuse_known_format(name, start)
    if start.startswith(b"PAR1") or name.lower().endswith(".parquet"):
        return _parquet_stream(name, file)
    file, notes = as_utf8(name, file, options.encoding, stack)
    reader = json_stream if is_json(name, peek(file, SIGNATURE_BYTES)) else csv_stream
    return reader(name, file, options)._replace(notes=notes)


def _parquet_stream(name: str, file: BinaryIO, piece: Piece | None = None) -> Stream:
    import pyarrow.parquet  # Slow to import, and a CSV has no need of it.

    opened = partial(
        pyarrow.parquet.ParquetFile,
        file,
        pre_buffer=False,
        buffer_size=BLOCK_BYTES,
        page_checksum_verification=True,
    )
    parquet = opened()
    header, types = parquet.schema_arrow.names, _lost_types(parquet)

    def read(positions: Mapping[str, int]) -> Iterator[Chunk]:
        names = [header[position] for position in positions.values()]
        texts = {field.name for field in parquet.schema_arrow if field.type in _TEXTS}
        keys = (key for key in positions if key in _LABELS or key.startswith(FEW_VALUED))
        labels = texts & {header[positions[key]] for key in keys}
        reader = opened(metadata=parquet.metadata, read_dictionary=sorted(labels))
        groups = piece and list(piece.row_groups)
        batches = reader.iter_batches(CHUNK_ROWS, groups, names, use_threads=False)
        arrays = (
            [batch[one].view(types[one]) if one in types else batch[one] for one in names]
            for batch in batches
        )
        return numbered(name, positions, arrays, 1 + (piece.rows_before if piece else 0))

    return Stream(header, read)


def _lost_types(parquet: "pyarrow.parquet.ParquetFile") -> dict[str, pa.DataType]:
    """By column, the types that Arrow does not give of itself.

    Spark's INT96 times are instants, which Arrow reads without a zone. Its older releases read a
    UUID as plain bytes.
    """
    from pyarrow.parquet import ParquetSchema

    # `parquet.schema` forms a cycle with the footer, which each piece would then leave in memory.
    schema = ParquetSchema(parquet.metadata)
    types, read_as = {}, {field.name: field.type for field in parquet.schema_arrow}
    for column in map(schema.column, range(len(schema))):
        kind = read_as.get(column.path, pa.null())
        if column.physical_type == "INT96" and pa.types.is_timestamp(kind):
            types[column.path] = pa.timestamp(kind.unit, "UTC")
        elif column.logical_type.type == "UUID" and pa.types.is_fixed_size_binary(kind):
            types[column.path] = pa.uuid()
    return types


def _with_constants(stream: Stream, constants: Mapping[str, str]) -> Stream:
    """The stream with further columns, each of one value, unless it has them already."""
    width, names = len(stream.header), {name.lower() for name in stream.header}
    added = [(name, value) for name, value in constants.items() if name.lower() not in names]

    def read(positions: Mapping[str, int]) -> Iterator[Chunk]:
        values = {role: added[at - width][1] for role, at in positions.items() if at >= width}
        for chunk in stream.read({role: at for role, at in positions.items() if at < width}):
            repeated = {role: pa.repeat(value, len(chunk.rows)) for role, value in values.items()}
            yield chunk._replace(columns={**chunk.columns, **repeated})

    return stream._replace(header=stream.header + [name for name, _ in added], read=read)

"""Rows whose values already have types: tables in memory, and records of JSON or workbooks.

A table is read through Arrow, a slice at a time. Records can have another type in every cell, so
they are written as text, and then parsed as a CSV is.
"""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, time
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pyarrow as pa

from sbi_ray.errors import InputError
from sbi_ray.logs.kinds import MEASURES
from sbi_ray.logs.names import FURTHER
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.sources.arrays import without_extension
from sbi_ray.logs.sources.source import Chunk, Stream

if TYPE_CHECKING:
    import pandas as pd
# Records in a chunk. They are Python objects, so fewer are held at once than rows of a table.
RECORD_ROWS = 1 << 14


class ArrowStream(Protocol):
    """A table of Arrow or Polars, a DuckDB relation, and the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


def table_stream(name: str, table: Any, options: ReadOptions, size: int) -> Stream:
    """The table in chunks of at most `size` rows."""
    if "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame):
        return _pandas_stream(name, table, options, size)
    try:
        reader = pa.RecordBatchReader.from_stream(table)
    except (TypeError, pa.ArrowInvalid):
        remedy = {
            "LazyFrame": "Call its collect() first.",
            "DuckDBPyConnection": "Call sql(QUERY) in place of execute(QUERY), and pass that.",
        }.get(type(table).__name__, "Pass a path, or a table of pandas, Arrow, Polars or DuckDB.")
        raise InputError(f"A {type(table).__name__} cannot be read as a log. {remedy}") from None

    def read(positions: Mapping[str, int]) -> Iterator[Chunk]:
        batches = (
            [_without_views(batch.column(at)[start : start + size]) for at in positions.values()]
            for batch in reader
            for start in range(0, len(batch), size)
        )
        return numbered(name, positions, batches)

    return Stream(reader.schema.names, read)


def _without_views(array: pa.Array) -> pa.Array:
    """Polars keeps text as views, which many of Arrow's functions do not take."""
    if pa.types.is_dictionary(array.type):
        return _without_views(array.dictionary).take(array.indices)
    return array.cast(pa.large_string()) if pa.types.is_string_view(array.type) else array


def _pandas_stream(name: str, frame: "pd.DataFrame", options: ReadOptions, size: int) -> Stream:
    # Grouping by batch and arm leaves them in the index.
    if levels := [key for key in frame.index.names if key is not None and key not in frame]:
        frame = frame.reset_index(levels)

    def arrays(positions: Mapping[str, int], start: int) -> list[pa.Array]:
        rows = frame.iloc[start : start + size]
        return [_series_array(rows.iloc[:, at], role, options) for role, at in positions.items()]

    def read(positions: Mapping[str, int]) -> Iterator[Chunk]:
        starts = range(0, len(frame), size)
        return numbered(name, positions, map(partial(arrays, positions), starts))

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


def numbered(
    name: str, roles: Iterable[str], batches: Iterable[list[pa.Array]], next_row: int = 1
) -> Iterator[Chunk]:
    """A chunk for each batch of arrays, which are in the order of `roles`."""
    for arrays in batches:
        rows = np.arange(next_row, next_row + len(arrays[0]))
        next_row += len(rows)
        yield Chunk(name, dict(zip(roles, map(without_extension, arrays), strict=True)), rows)


def cell_text(value: object, role: str, decimal: str | None) -> str:
    """A typed cell as text that parses back to the same value, given the `decimal` mark."""
    if isinstance(value, str):
        return value
    if isinstance(value, datetime) and value.time() == time() and not value.tzinfo:
        return value.date().isoformat()
    if not isinstance(value, float):
        return "" if value is None else str(value)
    text = str(value).removesuffix(".0")
    if role not in MEASURES and not role.startswith(FURTHER):
        return text
    # A fourth decimal shows that the point does not separate thousands.
    return (text + "0" if text[-4:-3] == "." and "e" not in text else text).replace(
        ".", decimal or "."
    )


def text_chunks(
    name: str, roles: Sequence[str], rows: Iterator[tuple[int, list[Any]]], options: ReadOptions
) -> Iterator[Chunk]:
    """Chunks of text from `rows`, each of which is its number and its cells in `roles`' order."""
    while block := list(islice(rows, RECORD_ROWS)):
        columns = {
            role: pa.array([cell_text(row[at], role, options.decimal) for _, row in block])
            for at, role in enumerate(roles)
        }
        yield Chunk(name, columns, np.array([number for number, _ in block]))

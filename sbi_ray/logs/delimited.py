"""Streaming CSV. Every value is read as text, so that no type is guessed from the first rows."""

import csv
import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sbi_ray.errors import InputError
from sbi_ray.logs.chunk import Chunk, Stream, as_numpy, keep_rows

BLOCK_BYTES = 1 << 20


def csv_stream(name: str, first_line: bytes, rest: BinaryIO) -> Stream:
    try:
        header = next(csv.reader([first_line.decode("utf-8-sig")], strict=True))
    except (UnicodeDecodeError, csv.Error):
        raise InputError(
            f"{name}, row 1: is not a header of UTF-8 text. Save the log as UTF-8 CSV or Parquet."
        ) from None
    if len(header) == 1 and re.search("[;\t|]", header[0]):
        raise InputError(f"{name}, row 1: the columns are not separated by commas. Save it as CSV.")
    return Stream(header, partial(_chunks, name, rest, len(header)))


def _chunks(name: str, file: BinaryIO, width: int, positions: Mapping[str, int]) -> Iterator[Chunk]:
    next_row = 2
    for batch in _batches(name, file, width):
        rows = np.arange(next_row, next_row + len(batch))
        next_row += len(batch)
        columns = {role: batch.column(position) for role, position in positions.items()}
        # Arrow lets a quote that is never closed swallow the rest of the file.
        _, _, swallowed = batch.column(width - 1)[-1].as_py().partition(b"\n")
        if swallowed.count(b",") >= width - 1:
            raise InputError(f"{name}, row {rows[-1]}: a quote is not closed. Close or remove it.")
        filled = np.zeros(len(batch), dtype=np.bool_)
        for column in batch.columns:
            filled |= as_numpy(pc.binary_length(column)).astype(np.bool_)
            if filled.all():
                break
        else:
            columns = {role: keep_rows(column, filled) for role, column in columns.items()}
        yield Chunk(name, columns, rows[filled])


def _batches(name: str, file: BinaryIO, width: int) -> Iterator[pa.RecordBatch]:
    names = [str(position) for position in range(width)]
    try:
        with pyarrow.csv.open_csv(
            file,
            # Arrow numbers a ragged row only when it parses on one thread.
            pyarrow.csv.ReadOptions(column_names=names, block_size=BLOCK_BYTES, use_threads=False),
            # Empty lines are kept here so that row numbers match the user's editor.
            pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.binary())),
        ) as reader:
            yield from filter(len, reader)
    except pa.ArrowInvalid as error:
        if ragged := re.search(r"Row #(\d+): Expected \d+ columns, got (\d+)", str(error)):
            raise InputError(
                f"{name}, row {int(ragged[1]) + 1}: has {ragged[2]} values where the header has "
                f"{width}. Complete the row, and quote values that hold commas."
            ) from None
        if "straddl" in str(error):
            raise InputError(
                f"{name}: a row is longer than {BLOCK_BYTES:,} bytes. Look for an unclosed quote."
            ) from None
        if "Empty CSV file" not in str(error):
            raise

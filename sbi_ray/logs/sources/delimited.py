"""Streaming CSV. Every value is read as text, so that no type is guessed from the first rows."""

import csv
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import BinaryIO, NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sbi_ray.errors import InputError
from sbi_ray.logs.names import HEADER_ROWS, header_rank
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.sources.arrays import as_mask
from sbi_ray.logs.sources.pieces import HEAD_BYTES, Piece, TextUpTo
from sbi_ray.logs.sources.source import Chunk, EmptyFileError, Stream

# Parsed at a time, as by Arrow's default. It sets the memory used, and the longest row allowed.
BLOCK_BYTES = 1 << 20
_DELIMITERS = ",;\t|"


class _Header(NamedTuple):
    names: list[str]
    delimiter: str
    row: int
    lines: int  # more than `row` if a cell holds a line break


def csv_stream(
    name: str, file: BinaryIO, options: ReadOptions, piece: Piece | None = None
) -> Stream:
    """The delimiter and the header row are the pair that gives the most header-like names."""
    start = file.tell()
    lines = file.read(HEAD_BYTES).splitlines(keepends=True)[: 2 * HEADER_ROWS]
    if lines and len(lines[0]) == HEAD_BYTES:
        raise InputError(
            f"{name}, line 1: is longer than {HEAD_BYTES:,} bytes, so it is no header. Export "
            "the file again, with a line for each row."
        )
    # Excel's own way to name the delimiter is a first line such as sep=;
    stated = re.fullmatch(rb"sep=([ -~\t])[\r\n]*", lines[0]) if lines else None
    headers = [
        header
        for delimiter in (stated[1].decode() if stated else _DELIMITERS)
        for header in _first_rows(lines, delimiter)
        if any(map(str.strip, header.names))
    ]
    if not headers:
        raise EmptyFileError(f"{name}: the file is empty. Export it again.")
    header = max(headers, key=lambda one: (header_rank(one.names, options), -one.row))
    file.seek(start + sum(map(len, lines[: header.lines])))
    if piece:
        if piece.start:
            file.seek(piece.start)
            # A header's cell with a line break makes a row of several lines.
            header = header._replace(row=piece.rows_before - header.lines + header.row)
        file = cast(BinaryIO, TextUpTo(file, piece.stop))
    lines_left = piece and piece.rows - header.lines * (not piece.start)
    read = partial(_chunks, name, file, header, lines_left)
    return Stream(header.names, read, point_is_usual=header.delimiter == ",")


def _first_rows(lines: list[bytes], delimiter: str) -> Iterator[_Header]:
    text = (line.decode(errors="replace") for line in lines)
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):
        for row, names in enumerate(islice(reader, HEADER_ROWS), 1):
            yield _Header(names, delimiter, row, reader.line_num)


def _chunks(
    name: str, file: BinaryIO, header: _Header, lines: int | None, positions: Mapping[str, int]
) -> Iterator[Chunk]:
    """The rows that are not blank, numbered as in the user's editor. A piece has `lines`."""
    width, next_row, broken = len(header.names), 1, ""
    skipped: list[int] = []
    for batch in _batches(name, file, header, skipped):
        rows = np.arange(next_row, next_row + len(batch))
        next_row += len(batch)
        rows += np.searchsorted(np.array(skipped) - np.arange(len(skipped)), rows, side="right")
        rows += header.row
        # Arrow lets a quote that is never closed swallow the rest of the file.
        _, broken, swallowed = batch.column(width - 1)[-1].as_py().partition("\n")
        if broken and swallowed.count(header.delimiter) >= width - 1:
            raise InputError(f"{name}, row {rows[-1]}: a quote is not closed. Close or remove it.")
        chunk = Chunk(name, {role: batch.column(at) for role, at in positions.items()}, rows)
        # In a file of one column, an empty row is an empty cell.
        filled = np.full(len(batch), width == 1)
        for column in batch.columns:
            filled |= as_mask(pc.binary_length(pc.ascii_ltrim_whitespace(column)).cast(pa.bool_()))
            if filled.all():
                break
        yield chunk if filled.all() else chunk.take(filled)
    if lines is not None and (broken or next_row - 1 + len(skipped) != lines):
        raise InputError(f"{name}: has values with line breaks, so it cannot be cut at its lines.")


def _batches(
    name: str, file: BinaryIO, header: _Header, skipped: list[int]
) -> Iterator[pa.RecordBatch]:
    """The rows below the header. The numbers of short blank rows go into `skipped`."""

    def skip_if_blank(row: pyarrow.csv.InvalidRow) -> str:
        if row.text.replace(header.delimiter, "").strip():
            return "error"
        skipped.append(row.number)
        return "skip"

    width = len(header.names)
    names = [str(position) for position in range(width)]
    try:
        with pyarrow.csv.open_csv(
            file,
            # Arrow numbers a ragged row only when it parses on one thread.
            pyarrow.csv.ReadOptions(column_names=names, block_size=BLOCK_BYTES, use_threads=False),
            # Empty lines are kept here so that row numbers match the user's editor.
            pyarrow.csv.ParseOptions(
                delimiter=header.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=skip_if_blank,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        ) as reader:
            yield from filter(len, reader)
    except pa.ArrowInvalid as error:
        if ragged := re.search(r"Row #(\d+): Expected \d+ columns, got (\d+)", str(error)):
            raise InputError(
                f"{name}, row {int(ragged[1]) + header.row}: has {ragged[2]} values where the "
                f"header has {width}. Complete or remove the row, and quote values that hold "
                f"{header.delimiter!r}."
            ) from None
        if "straddl" in str(error):
            raise InputError(
                f"{name}: a row is longer than {BLOCK_BYTES:,} bytes. Look for an unclosed quote."
            ) from None
        if "Empty CSV file" not in str(error):
            raise

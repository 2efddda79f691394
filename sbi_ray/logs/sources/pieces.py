"""Cutting a large file into pieces that can be read at the same time.

The cuts depend on the file alone, so the totals do not depend on how many read it. Pieces are a
short cut and no more: if any is refused, the file is read whole, which gives the right message.
"""

import codecs
import io
import os
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

if TYPE_CHECKING:
    import pyarrow.parquet

# Speed: about half a second's work, which hides a task's overhead. They also bound a task's memory.
# Changing them changes totals in their last digits.
PIECE_ROWS, PIECE_BYTES = 2_000_000, 64 << 20
# A piece needs this much of the file's start, where the format and the header are looked for.
HEAD_BYTES = 1 << 20
_BLOCK_BYTES = 1 << 20


class Piece(NamedTuple):
    start: int  # in bytes
    stop: int
    rows_before: int  # in text, all lines count
    rows: int
    row_groups: range = range(0)  # in Parquet
    footer: int | None = None  # where Parquet's begins

    @property
    def spans(self) -> list[tuple[int, int | None]]:
        """The starts and stops of all the bytes that reading it takes. None is the file's end."""
        needed: list[tuple[int, int | None]] = [(0, HEAD_BYTES), (self.start, self.stop)]
        return needed if self.footer is None else [*needed, (self.footer, None)]


def parquet_pieces(metadata: "pyarrow.parquet.FileMetaData", size: int) -> list[Piece]:
    """Runs of row groups."""
    groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
    # Arrow reads at least 64 KiB from the end, and a little past each column.
    footer = max(size - metadata.serialized_size - (1 << 17), 0)
    pieces, first, before, rows = list[Piece](), 0, 0, 0
    for stop, last in enumerate(groups, 1):
        rows += last.num_rows
        if rows < PIECE_ROWS and stop < len(groups):
            continue
        columns = [one.column(at) for one in groups[first:stop] for at in range(one.num_columns)]
        starts = [column.dictionary_page_offset or column.data_page_offset for column in columns]
        ends = [
            at + column.total_compressed_size for at, column in zip(starts, columns, strict=True)
        ]
        pieces.append(Piece(min(starts), max(ends), before, rows, range(first, stop), footer))
        first, before, rows = stop, before + rows, 0
    return pieces


def text_pieces(file: BinaryIO) -> list[Piece]:
    """Runs of lines. They are rows only if no value has a line break, which their readers check."""
    size = file.seek(0, os.SEEK_END)
    if size < 1.5 * PIECE_BYTES:
        return []
    file.seek(0)
    pieces, start, before, lines = list[Piece](), 0, 0, 0
    for block in iter(partial(file.read, min(_BLOCK_BYTES, PIECE_BYTES)), b""):
        lines += block.count(b"\n")
        stop = file.tell() - len(block) + block.rfind(b"\n") + 1
        if file.tell() == size:
            pieces.append(Piece(start, size, before, lines + (stop < size)))
        elif b"\n" in block and stop - start >= PIECE_BYTES:
            pieces.append(Piece(start, stop, before, lines))
            start, before, lines = stop, before + lines, 0
    return pieces


class TextUpTo(io.RawIOBase):
    """A file from where it stands to `stop`. Reading fails where it is not UTF-8."""

    def __init__(self, file: BinaryIO, stop: int) -> None:
        self._file, self._stop = file, stop
        self._decoder = codecs.getincrementaldecoder("utf-8")()

    def readable(self) -> bool:
        return True

    def read(self, size: Any = -1) -> bytes:
        left = self._stop - self._file.tell()
        block = self._file.read(left if size < 0 else min(size, left))
        self._decoder.decode(block, final=len(block) == left)
        return block

"""From a file's bytes to UTF-8 text: unpacking gzip and Zstandard, and decoding.

An encoding is taken from a byte-order mark or from --encoding. Without either, a file that is not
UTF-8 is read as cp1252 with a note if it looks Western European, and is otherwise refused.
"""

import codecs
import gzip
import io
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import islice
from typing import Any, BinaryIO, cast

import pyarrow as pa

from sbi_ray.core.notices import Code, Notice
from sbi_ray.errors import InputError

# Bytes. It bounds the memory that a file without line breaks can take, and no real row is near.
LONGEST_ROW = 16 << 20
# Bytes read at a time. Only speed rests on it.
_BLOCK = 1 << 20
# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# In any encoding. Such a file may rightly be one line.
_JSON_ARRAY = re.compile(rb"[\s\0\xef\xbb\xbf\xfe\xff]*\[[\s\0]*\{")
_REMEDY = "Give the file's encoding, as in --encoding cp1251, or save it as UTF-8."
# The second is a frame that decoders skip, with which pzstd begins.
_ZSTANDARD = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")


def as_utf8(
    name: str, file: BinaryIO, encoding: str | None, stack: ExitStack
) -> tuple[BinaryIO, tuple[Notice, ...]]:
    """The file as valid UTF-8, from after any byte-order mark, and notes on how it was decoded."""
    start = file.read(4096)
    encoding = _marked(start) or encoding
    if encoding is None or codecs.lookup(encoding).name == "utf-8":
        if (line := _first_bad_line(name, file)) is None:
            return after_mark(file), ()
        if not encoding and b"\0" in start:
            raise InputError(
                f"{name}: is not text, but a binary format that is not known. Save it as CSV, "
                "xlsx or Parquet."
            )
        if encoding or not _looks_western(name, file):
            raise InputError(f"{name}, row {line}: is not UTF-8 text. {_REMEDY}")
        text = (
            f"{name} is not UTF-8, and was read as Western European text (cp1252). If the names "
            "look wrong, give its encoding with --encoding."
        )
        return _transcoded(name, file, "cp1252", stack), (Notice.of(Code.ENCODING_GUESSED, text),)
    return _transcoded(name, file, encoding, stack), ()


def may_be_utf8(start: bytes, encoding: str | None) -> bool:
    """Whether a file that begins so is text that needs neither unpacking nor transcoding."""
    is_packed = start.startswith(b"\x1f\x8b") or _ZSTANDARD.match(start)
    return not is_packed and codecs.lookup(_marked(start) or encoding or "utf-8").name == "utf-8"


def _marked(start: bytes) -> str | None:
    """The encoding that a byte-order mark states, or UTF-16 if every other byte is mostly zero."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4 > start[1 - offset :: 2].count(0):
            return encoding
    return None


def _blocks(name: str, file: BinaryIO) -> Iterator[bytes]:
    """The whole file, unless a row never ends: a small gzip can hold gigabytes of one."""
    file.seek(0)
    ends, unended, lines = b"\n\r", 0, 1
    for number, block in enumerate(iter(partial(file.read, _BLOCK), b"")):
        if number == 0 and _JSON_ARRAY.match(block):
            ends += b"}"
        unended = 0 if any(end in block for end in ends) else unended + len(block)
        if unended >= LONGEST_ROW:
            raise InputError(
                f"{name}, line {lines}: is longer than {LONGEST_ROW:,} bytes, so it is no row of "
                "a log. Export the file again, with a line for each row."
            )
        lines += block.count(b"\n")
        yield block


def _first_bad_line(name: str, file: BinaryIO) -> int | None:
    """The number of the first line that is not UTF-8, if there is one."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _blocks(name, file):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        end = file.tell() - len(error.object) + error.start
        blocks = islice(_blocks(name, file), end // _BLOCK + 1)
        return 1 + sum(
            block.count(b"\n", 0, end - number * _BLOCK) for number, block in enumerate(blocks)
        )
    return None


def _looks_western(name: str, file: BinaryIO) -> bool:
    """Whether the bytes outside ASCII look like the accents of Western European text.

    Accents come one or two at a time. Other scripts come in runs, and stray UTF-8 in pairs.
    """
    foreign = re.compile(rb"[\x80-\xff]{4}|[\xc0-\xff]{3}|[\xc2\xc3\xe2][\x80-\xbf]|[\0\x81\x8d]")
    return not any(foreign.search(block) for block in _blocks(name, file))


def _transcoded(name: str, file: BinaryIO, encoding: str, stack: ExitStack) -> BinaryIO:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    lines = 1
    try:
        for text in codecs.iterdecode(_blocks(name, file), encoding):
            lines += text.count("\n")
            copy.write(text.encode())
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            lines += error.object[: error.start].count(b"\n")
        raise InputError(f"{name}, row {lines}: is not {encoding} text. {_REMEDY}") from None
    return after_mark(copy)


def after_mark(file: BinaryIO) -> BinaryIO:
    file.seek(0)
    if file.read(3) != codecs.BOM_UTF8:
        file.seek(0)
    return file


def unpacked(file: BinaryIO, stack: ExitStack) -> BinaryIO:
    """The file's content, in a form that can be read more than once."""
    if not file.seekable() or file.tell():
        file = _copied(file, stack)
    if peek(file, 2) == b"\x1f\x8b":
        content = cast(BinaryIO, gzip.GzipFile(fileobj=file, mode="rb"))
    elif _ZSTANDARD.match(peek(file, 4)):
        content = cast(BinaryIO, io.BufferedReader(_Zstandard(file), _BLOCK))
    else:
        return file
    stack.enter_context(content)
    # These two are read back and forth, and each step back would unpack them from the start.
    return _copied(content, stack) if peek(content, 4) in (b"PAR1", b"PK\x03\x04") else content


def peek(file: BinaryIO, size: int) -> bytes:
    position, start = file.tell(), file.read(size)
    file.seek(position)
    return start


def _copied(file: BinaryIO, stack: ExitStack) -> BinaryIO:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(file, copy, _BLOCK)
    copy.seek(0)
    return copy


class _Borrowed(io.RawIOBase):
    """Arrow closes the file that it is given, and ours must outlive it."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        return self._file.read(size)


class _Zstandard(io.RawIOBase):
    """Arrow's decoder, which goes only forwards, started again for each step back."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._restart()

    def _restart(self) -> None:
        self._file.seek(0)
        self._decoder = pa.CompressedInputStream(_Borrowed(self._file), "zstd")
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size: int = self._decoder.readinto(buffer)
        self._position += size
        return size

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            raise io.UnsupportedOperation("it is not Parquet")
        target = offset + (self._position if whence == io.SEEK_CUR else 0)
        if target < self._position:
            self._restart()
        while self._position < target and self.read(min(target - self._position, _BLOCK)):
            pass
        return self._position

"""Turning a text file of any encoding into UTF-8."""

import codecs
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import BinaryIO

from sbi_ray.errors import InputError

_BLOCK = 1 << 20
# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_REMEDY = "Give the file's encoding, as in --encoding cp1251, or save it as UTF-8."


def as_utf8(
    name: str, file: BinaryIO, encoding: str | None, stack: ExitStack
) -> tuple[BinaryIO, tuple[str, ...]]:
    """The file as valid UTF-8, from after any byte-order mark, and notes on how it was decoded."""
    encoding, notes = _marked(file.read(4096)) or encoding, ()
    if encoding is None or codecs.lookup(encoding).name == "utf-8":
        if (line := _first_bad_line(file)) is None:
            return _after_mark(file), notes
        if encoding or not _looks_western(file):
            raise InputError(f"{name}, row {line}: is not UTF-8 text. {_REMEDY}")
        note = (
            f"{name} is not UTF-8, and was read as Western European text (cp1252). If the names "
            "look wrong, give its encoding with --encoding."
        )
        return _transcoded(name, file, "cp1252", stack), (note,)
    return _transcoded(name, file, encoding, stack), notes


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4 > start[1 - offset :: 2].count(0):
            return encoding
    return None


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    file.seek(0)
    return iter(partial(file.read, _BLOCK), b"")


def _first_bad_line(file: BinaryIO) -> int | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _blocks(file):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        end = file.tell() - len(error.object) + error.start
        return 1 + sum(
            block.count(b"\n", 0, max(end - number * _BLOCK, 0))
            for number, block in enumerate(_blocks(file))
        )
    return None


def _looks_western(file: BinaryIO) -> bool:
    """Accents come one or two at a time. Other scripts come in runs, and stray UTF-8 in pairs."""
    foreign = re.compile(rb"[\x80-\xff]{4}|[\xc0-\xff]{3}|[\xc2\xc3\xe2][\x80-\xbf]|[\0\x81\x8d]")
    return not any(foreign.search(block) for block in _blocks(file))


def _transcoded(name: str, file: BinaryIO, encoding: str, stack: ExitStack) -> BinaryIO:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    lines = 1
    try:
        for text in codecs.iterdecode(_blocks(file), encoding):
            lines += text.count("\n")
            copy.write(text.encode())
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            lines += error.object[: error.start].count(b"\n")
        raise InputError(f"{name}, row {lines}: is not {encoding} text. {_REMEDY}") from None
    return _after_mark(copy)


def _after_mark(file: BinaryIO) -> BinaryIO:
    file.seek(0)
    if file.read(3) != codecs.BOM_UTF8:
        file.seek(0)
    return file

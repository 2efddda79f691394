"""Parsing a column as labels, numbers or counts, refusing the first row that is not one.

Numbers are read as people write them, with either decimal mark and with digits in groups. The mark
is settled once for a source, by the first chunk that shows it.
"""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.logs.kinds import MEASURES
from sbi_ray.logs.limits import MAX_MAGNITUDE, MAX_UNITS
from sbi_ray.logs.sources.arrays import as_mask, as_numpy, distinct_values, keep_rows, matches
from sbi_ray.logs.sources.source import Chunk

NO_VALUE = (
    r"(?i)^[\s\x{a0}]*(|pending|waiting|awaiting|tbd|unknown|missing|#?n/?a|<na>|nan|null|none"
    r"|\\n|[-–—?.])[\s\x{a0}]*$"
)
_OTHER_MARK = {".": ",", ",": "."}
_SPACES = " \u00a0\u202f\u2009'’"
_TRUTHS = {"true|yes|y|t|wahr|vrai": "1", "false|no|n|f|falsch|faux": "0"}
# A decimal type with more is a warehouse's default, such as BigQuery's 9, and not a way of writing
# prices. Arrow would write its 0 as 0E-9.
_MOST_MEANT_DECIMALS = 6
_SHARED_CREDIT = (
    "If credit is shared out, as ad platforms do, outcomes are not 0s and 1s, and need a spread: "
    "export n, mean and sd, or a row per unit. If not, correct the count."
)


def clean_label(name: str) -> str:
    """The label in one Unicode form, and without the padding that no reader can see."""
    return unicodedata.normalize("NFC", name.strip().strip("\0\u200b\ufeff "))


def labels(chunk: Chunk, role: str, codes: dict[str, int]) -> Integers:
    """Each row's code in `codes`, to which new labels are added."""
    distinct, indices = _distinct(chunk, role)
    if pa.types.is_timestamp(distinct.type) and distinct.type.tz:
        distinct = distinct.cast(pa.timestamp(distinct.type.unit, "UTC"))
    names = [name if name in codes else clean_label(name) for name in _written(distinct)]
    if "" in names:
        refuse_missing(chunk, role, np.array([not name for name in names])[indices])
    return np.array([codes.setdefault(name, len(codes)) for name in names], np.int64).take(indices)


def _distinct(chunk: Chunk, role: str) -> tuple[pa.Array, Integers]:
    """The values in the order in which they first come, and each row's position among them."""
    column = chunk.columns[role]
    if pa.types.is_dictionary(column.type) and pa.types.is_string(column.type.value_type):
        with suppress(pa.ArrowInvalid):  # Parquet's own dictionary spares hashing the texts
            column.dictionary.validate(full=True)
            if not (column.null_count or column.dictionary.null_count):
                used, indices = distinct_values(column.indices)
                return column.dictionary.take(used), indices
    column = plain(chunk, role)
    refuse_missing(chunk, role, as_mask(pc.is_null(column, nan_is_null=True)))
    return distinct_values(column)


def _written(distinct: pa.Array) -> list[str]:
    """The values as labels."""
    if pa.types.is_decimal(distinct.type) and distinct.type.scale > _MOST_MEANT_DECIMALS:
        return [f"{number:f}".rstrip("0").rstrip(".") for number in distinct.to_pylist()]
    return list(distinct.cast(pa.string()).to_pylist())


def is_blank(column: pa.Array, pattern: str = r"^\s*$") -> Flags:
    """Where the column is null or NaN, or is text that matches the pattern."""
    blank = as_mask(pc.is_null(column, nan_is_null=True))
    if is_text(column.type):
        blank |= matches(column, pattern)
    return blank


def absent(chunk: Chunk, role: str) -> Flags:
    """The rows with no value: an empty cell, or a word such as pending."""
    column = plain(chunk, role)
    if is_text(column.type) and not column.null_count:
        suspects = ~as_mask(pc.ascii_is_decimal(column))  # far quicker than the pattern
        suspects[suspects] = matches(keep_rows(column, suspects), NO_VALUE)
        return suspects
    return is_blank(column, NO_VALUE)


def find_decimal(chunk: Chunk, point_is_usual: bool) -> str | None:
    """The decimal mark of the chunk's numbers, or None while none has one."""
    columns = {role: plain(chunk, role) for role in chunk.columns if role in MEASURES}
    texts = {
        role: column
        for role, column in columns.items()
        if is_text(column.type) and not pc.all(pc.ascii_is_decimal(column)).as_py()
    }
    return _decimal_mark(chunk, texts, point_is_usual=point_is_usual)


def clean_numbers(chunk: Chunk, role: str, out: Floats) -> bool:
    """Fill `out` as `numbers` would, and say so, if every row plainly holds a number."""
    column = chunk.columns[role]
    if pa.types.is_large_string(column.type) and chunk.decimal != ",":
        try:
            column[:8].cast(pa.float64())  # failing is slow, so fail on a few values
            column = column.cast(pa.float64())
        except pa.ArrowInvalid:
            return False
    elif pa.types.is_boolean(column.type):
        column = column.cast(pa.uint8())
    is_whole = pa.types.is_integer(column.type)
    if column.null_count or not (is_whole or pa.types.is_floating(column.type)):
        return False
    out[:] = as_numpy(column)
    return is_whole or bool(out.min() >= -MAX_MAGNITUDE and out.max() <= MAX_MAGNITUDE)


def numbers(
    chunk: Chunk, role: str, *, needed: Flags | None = None, limit: float = MAX_MAGNITUDE
) -> Floats:
    """Finite numbers. A row that is not `needed` may have none, and then counts as 0."""
    column = plain(chunk, role)
    if pa.types.is_temporal(column.type):
        raise chunk.error(0, f"{chunk.title(role)} holds dates or times. Convert it to numbers.")
    missing = absent(chunk, role)
    refuse_missing(chunk, role, missing if needed is None else missing & needed)
    values = np.zeros(len(column))
    present = keep_rows(column, ~missing) if missing.any() else column
    as_floats = partial(_as_floats, mark=chunk.decimal)
    try:
        values[~missing] = as_numpy(as_floats(present))
    except pa.ArrowInvalid:
        bad = np.arange(len(column)) == np.flatnonzero(~missing)[_first_failure(present, as_floats)]
        chunk.refuse(
            bad,
            role,
            f"is not a number. Write it like 1234{chunk.decimal or '.'}5, or give the decimal "
            "mark with --decimal.",
        )
    if not (np.abs(values) <= limit).all():
        chunk.refuse(~np.isfinite(values), role, "is not finite. Correct it or remove the row.")
        chunk.refuse(np.abs(values) > limit, role, "is too large to square. Rescale the outcomes.")
    return values


def leniently(texts: Iterable[str], mark: str) -> list[float]:
    """Each text as a number with this decimal mark, or NaN. Nothing is refused."""
    number = re.compile(_number_pattern(mark), re.ASCII)
    plain = str.maketrans(f"{mark}−", ".-", _OTHER_MARK[mark] + _SPACES)
    found = (float(text.translate(plain)) if number.match(text) else np.nan for text in texts)
    return [value if abs(value) <= MAX_MAGNITUDE**2 else np.nan for value in found]


def counts(chunk: Chunk, role: str, *, needed: Flags | None = None) -> Integers:
    """Whole numbers from 0 to `MAX_UNITS`."""
    values = numbers(chunk, role, needed=needed, limit=np.finfo(np.float64).max.item())
    chunk.refuse(values < 0, role, "is negative. Correct the count.")
    remedy = _SHARED_CREDIT if role == "successes" else "Correct the count."
    chunk.refuse(values % 1 != 0, role, f"is not a whole number. {remedy}")
    chunk.refuse(values > MAX_UNITS, role, f"is more than {MAX_UNITS:,} units. Check the count.")
    return values.astype(np.int64)


def plain(chunk: Chunk, role: str) -> pa.Array:
    """The column without a dictionary, and with any text as Arrow's large string."""
    column = chunk.columns[role]
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_nested(column.type):
        raise chunk.error(
            0, f"{chunk.title(role)} holds lists or records. Give one value in each row."
        )
    if is_text(column.type):
        try:
            return _as_text(column)
        except pa.ArrowInvalid:
            index = _first_failure(column, _as_text)
            raise chunk.error(
                index, f"{chunk.title(role)} is not UTF-8 text. Save it as UTF-8."
            ) from None
    return column


def is_text(kind: pa.DataType) -> bool:
    return "string" in (name := str(kind)) or "binary" in name


def _as_text(column: pa.Array) -> pa.Array:
    return column.cast(pa.large_string())


def _first_failure(column: pa.Array, convert: Callable[[pa.Array], pa.Array]) -> int:
    """The first value that `convert` fails on, which Arrow does not report."""

    def fails_by(index: int) -> bool:
        try:
            convert(column[: index + 1])
        except pa.ArrowInvalid:
            return True
        return False

    return bisect_left(range(len(column)), True, key=fails_by)


def refuse_missing(chunk: Chunk, role: str, missing: Flags) -> None:
    if missing.any():
        raise chunk.error(
            int(missing.argmax()), f"{chunk.title(role)} is missing. Fill it in or remove the row."
        )


def _number_pattern(mark: str) -> str:
    """A regular expression for any number that is written with this decimal mark."""
    separator = f"[{_OTHER_MARK[mark]}{_SPACES}]"
    # Groups of two are Indian: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}({separator}\d{{3}})+|[1-9]\d?({separator}\d\d)+{separator}\d{{3}}"
    plain = rf"(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    return rf"^\s*[+−-]?({plain}|({grouped})([{mark}]\d*)?)\s*$"


def _decimal_mark(chunk: Chunk, texts: dict[str, pa.Array], *, point_is_usual: bool) -> str | None:
    """The mark that these columns of text use, or None while no value has one."""
    doubtful: list[tuple[str, Flags]] = []
    sure: dict[str, tuple[str, Flags]] = {}
    for role, text in texts.items():
        if not (marked := matches(text, "[.,]")).any():
            continue
        fits = {mark: matches(text, _number_pattern(mark)) & marked for mark in _OTHER_MARK}
        both = fits["."] & fits[","]
        if role in ("n", "trials"):  # are whole, so that 1,234 can only be thousands
            for mark in _OTHER_MARK:
                fits[mark] &= ~(both & matches(text, f"[{mark}]") & ~matches(text, "000\\s*$"))
            if point_is_usual:
                fits[","] &= ~(both & matches(text, ","))
        for mark, other in _OTHER_MARK.items():
            if (only := fits[mark] & ~fits[other]).any():
                sure.setdefault(mark, (role, only))
        if both.any():
            doubtful.append((role, both))
    if len(sure) == 2:
        role, bad = max(sure.values(), key=lambda found: int(found[1].argmax()))
        chunk.refuse(bad, role, "has another decimal mark than other numbers. Write them alike.")
    if sure:
        return next(iter(sure))
    for role, both in doubtful:
        chunk.refuse(
            both & matches(texts[role], ",") if point_is_usual else both,
            role,
            "may have decimals or thousands. Give the decimal mark: --decimal . or --decimal ,",
        )
    return "." if doubtful else None


def _as_floats(column: pa.Array, mark: str | None) -> pa.Array:
    """Raises ArrowInvalid if a value is not a number written with this decimal mark."""
    if not pa.types.is_large_string(column.type):
        return column.cast(pa.float64(), safe=False)
    mark = mark or "."
    if mark == "." or not matches(column, "[.,]").any():
        try:
            return column.cast(pa.float64())
        except pa.ArrowInvalid:
            pass
    # Slower, so each distinct value is looked at once.
    encoded = pc.dictionary_encode(column)
    text = pc.utf8_trim_whitespace(encoded.dictionary)
    for words, digit in _TRUTHS.items():
        text = pc.replace_substring_regex(text, f"(?i)^({words})$", digit)
    if not matches(text, f"{_number_pattern(mark)}|(?i)^[+-]?inf(inity)?$").all():
        raise pa.ArrowInvalid("not a number")
    text = pc.replace_substring_regex(text, f"[{_OTHER_MARK[mark]}{_SPACES}]", "")
    text = pc.replace_substring(pc.replace_substring(text, ",", "."), "−", "-")
    return text.cast(pa.float64()).take(encoded.indices)

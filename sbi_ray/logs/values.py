"""Parsing a column as labels, numbers or counts, refusing the first row that is not one."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbi_ray.experiment import Floats, Integers
from sbi_ray.logs.chunk import Chunk, as_mask, as_numpy, keep_rows
from sbi_ray.logs.limits import MAX_MAGNITUDE, MAX_UNITS


def labels(chunk: Chunk, role: str, codes: dict[str, int]) -> Integers:
    """Each row's code in `codes`, to which new labels are added."""
    column = _plain(chunk, role)
    _refuse_missing(chunk, role, as_mask(pc.is_null(column, nan_is_null=True)))
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    encoded = pc.dictionary_encode(column)
    names = encoded.dictionary.cast(pa.string()).to_pylist()
    indices = as_numpy(encoded.indices).astype(np.int64)
    _refuse_missing(chunk, role, np.array([not name.strip() for name in names])[indices])
    return np.array([codes.setdefault(name, len(codes)) for name in names], np.int64)[indices]


def numbers(
    chunk: Chunk,
    role: str,
    *,
    needed: NDArray[np.bool_] | None = None,
    limit: float = MAX_MAGNITUDE,
) -> Floats:
    """Finite numbers. A row that is not `needed` may have none, and then counts as 0."""
    column = _plain(chunk, role)
    absent = as_mask(pc.is_null(column, nan_is_null=True))
    if _is_text(column.type):
        if needed is not None:
            blank = pc.match_substring_regex(column, r"^\s*(na|nan|null)?\s*$", ignore_case=True)
            absent = as_mask(pc.or_kleene(pc.is_null(column), blank))
    elif pa.types.is_temporal(column.type):
        raise chunk.error(0, f"{role} holds dates or times. Convert it to numbers.")
    _refuse_missing(chunk, role, absent if needed is None else absent & needed)
    values = np.zeros(len(column))
    present = keep_rows(column, ~absent) if absent.any() else column
    try:
        values[~absent] = as_numpy(_as_floats(present))
    except pa.ArrowInvalid:
        index = _first_failure(present, _as_floats)
        bad = np.arange(len(column)) == np.flatnonzero(~absent)[index]
        _refuse_missing(chunk, role, bad & (not present[index].as_py().strip()))
        chunk.refuse(bad, role, "is not a number. Write it like 1234.5, or remove the row.")
    if not (np.abs(values) <= limit).all():
        chunk.refuse(~np.isfinite(values), role, "is not finite. Correct it or remove the row.")
        chunk.refuse(np.abs(values) > limit, role, "is too large to square. Rescale the outcomes.")
    return values


def counts(chunk: Chunk, role: str, *, needed: NDArray[np.bool_] | None = None) -> Integers:
    values = numbers(chunk, role, needed=needed, limit=np.finfo(np.float64).max.item())
    chunk.refuse(values < 0, role, "is negative. Correct the count.")
    chunk.refuse(values % 1 != 0, role, "is not a whole number. Correct the count.")
    chunk.refuse(values > MAX_UNITS, role, f"is more than {MAX_UNITS:,} units. Check the count.")
    return values.astype(np.int64)


def _plain(chunk: Chunk, role: str) -> pa.Array:
    """The column without a dictionary, and with any text as Arrow's large string."""
    column = chunk.columns[role]
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_nested(column.type):
        raise chunk.error(0, f"{role} holds lists or records. Give one value in each row.")
    if _is_text(column.type):
        try:
            return _as_text(column)
        except pa.ArrowInvalid:
            index = _first_failure(column, _as_text)
            raise chunk.error(index, f"{role} is not UTF-8 text. Save it as UTF-8.") from None
    return column


def _is_text(kind: pa.DataType) -> bool:
    return "string" in str(kind) or "binary" in str(kind)


def _as_text(column: pa.Array) -> pa.Array:
    return column.cast(pa.large_string())


def _as_floats(column: pa.Array) -> pa.Array:
    try:
        return column.cast(pa.float64(), safe=False)
    except pa.ArrowInvalid:
        # Rarely needed, and slower: padded numbers, and booleans as a CSV holds them.
        text = pc.utf8_trim_whitespace(column)
        for word, digit in (("^true$", "1"), ("^false$", "0")):
            text = pc.replace_substring_regex(text, f"(?i){word}", digit)
        return text.cast(pa.float64())


def _first_failure(column: pa.Array, convert: Callable[[pa.Array], pa.Array]) -> int:
    """The first value that `convert` fails on, which Arrow does not report."""

    def fails_by(index: int) -> bool:
        try:
            convert(column[: index + 1])
        except pa.ArrowInvalid:
            return True
        return False

    return bisect_left(range(len(column)), True, key=fails_by)


def _refuse_missing(chunk: Chunk, role: str, missing: NDArray[np.bool_]) -> None:
    if missing.any():
        raise chunk.error(
            int(missing.argmax()), f"{role} is missing. Fill it in or remove the row."
        )

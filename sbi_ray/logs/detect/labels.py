"""Columns that have no role, as codes that stand for text, and grouping rows by such codes.

Any type is accepted, since a column that is not analysed must never stop a log from being read.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbi_ray.core.arrays import Flags, Integers
from sbi_ray.logs.detect.values import clean_label, is_blank
from sbi_ray.logs.sources.arrays import as_mask, as_numpy, distinct_values, without_extension


class Labels(NamedTuple):
    """A column as each row's code, and the text that the codes stand for. A null is ""."""

    name: str
    codes: Integers
    texts: list[str]

    def take(self, which: Integers | Flags) -> "Labels":
        return self._replace(codes=self.codes[which])

    def present(self) -> list[str]:
        """The texts that some row has, sorted."""
        return sorted(self.texts[code] for code in np.unique(self.codes))


def as_text(column: pa.Array) -> pa.Array:
    """Large strings; lists and records, which label nothing, become nulls."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    column = without_extension(column)
    if pa.types.is_nested(column.type):
        return pa.nulls(len(column), pa.large_string())
    try:
        return column.cast(pa.large_string())
    except pa.ArrowException:  # bytes that are not text, such as a UUID's
        texts = (value.hex() if isinstance(value, bytes) else value for value in column.to_pylist())
        return pa.array([None if text is None else str(text) for text in texts], pa.large_string())


def same_text(first: pa.Array, second: pa.Array) -> Flags:
    """Where two columns agree, a null being empty."""
    first, second = as_text(first), as_text(second)
    equal = pc.equal(first, second)
    both_blank = is_blank(first) & is_blank(second) if equal.null_count else False
    return as_mask(pc.and_kleene(pc.is_valid(equal), equal)) | both_blank


def encode(name: str, text: pa.Array) -> Labels:
    encoded = pc.dictionary_encode(text, null_encoding="encode")
    codes: dict[str, int] = {}
    cleaned = (clean_label(value or "") for value in encoded.dictionary.to_pylist())
    recoded = np.array([codes.setdefault(label, len(codes)) for label in cleaned], np.int64)
    return Labels(name, recoded[as_numpy(encoded.indices).astype(np.int64)], list(codes))


def labels_of(column: pa.Array) -> Labels:
    """Of a column of any type. A dictionary spares hashing each row's text."""
    if not pa.types.is_dictionary(column.type) or column.null_count:
        return encode("", as_text(column))
    used, indices = distinct_values(column.indices)
    return encode("", as_text(column.dictionary.take(used))).take(indices)


def combined(first: Integers, *others: Integers) -> Integers:
    """A code from 0 for each combination of codes."""
    keys = _ranks(first)
    for codes in others:
        keys = _ranks(keys * (int(codes.max(initial=0)) + 1) + codes)
    return keys


def _ranks(codes: Integers) -> Integers:
    """Each code's rank among the distinct ones. If they lie close, counting beats sorting."""
    if len(codes) and codes.min() >= 0 and codes.max() < 4 * len(codes):
        return np.asarray((np.bincount(codes) > 0).cumsum() - 1)[codes]
    return np.unique(codes, return_inverse=True)[1]

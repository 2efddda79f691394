"""Hashing ids, which are kept in no other form. 7 has one hash, as a number and as text."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbi_ray.core.arrays import Flags
from sbi_ray.logs.detect.labels import as_text
from sbi_ray.logs.reduce import reading_kernel as kernels
from sbi_ray.logs.reduce.reading_kernel import Hashes
from sbi_ray.logs.sources.arrays import as_mask, as_numpy, keep_rows, matches

_NOBODY = (
    r"(?i)^(|[0-]+|-1|#?n/?a|<na>|nan|null|none|nil|\\n|undefined|unknown|anonymous|guest"
    r"|\(not set\))$"
)


def hashed_ids(ids: pa.Array) -> tuple[Flags, Hashes]:
    """Which rows have an id that is no placeholder, and every row's hash. Any type will do."""
    if pa.types.is_integer(ids.type) and not ids.null_count and len(ids):
        numbers = as_numpy(ids).astype(np.int64)
        if numbers.min() > 0 and numbers.max() <= kernels.LARGEST_NUMERAL:
            kernels.hash_numerals(numbers, hashes := np.empty(len(ids), np.uint64))
            return np.ones(len(ids), np.bool_), hashes
    ids = as_text(ids)
    hashes, named = hashed_texts(ids)
    if ids.null_count:
        named &= as_mask(pc.is_valid(ids))
    if (doubtful := ~named).any():
        trimmed = pc.utf8_trim_whitespace(keep_rows(ids, doubtful))
        hashes[doubtful] = hashed_texts(trimmed)[0]
        named[doubtful] = matches(trimmed, "") & ~matches(trimmed, _NOBODY)
    return named, hashes


def hashed_texts(ids: pa.Array) -> tuple[Hashes, Flags]:
    """Of large strings as they stand; and whether each is surely an id, with nothing to trim."""
    hashes, plain = np.empty(len(ids), np.uint64), np.empty(len(ids), np.bool_)
    if len(ids):
        _, offsets, content = (memoryview(one or b"").toreadonly() for one in ids.buffers())
        starts = np.frombuffer(offsets, np.int64, len(ids) + 1, 8 * ids.offset)
        kernels.hash_texts(starts, np.frombuffer(content, np.uint8), hashes, plain)
    return hashes, plain

"""Passing arrays between Arrow and NumPy.

Arrow's own conversions import pandas, which takes longer than reading a small log does.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbi_ray.core.arrays import Flags, Integers
from sbi_ray.logs.ledger import Ledger


def as_numpy(array: pa.Array) -> NDArray[np.generic]:
    """View a numeric array that has no nulls. Arrow's own `to_numpy` would import pandas."""
    return np.from_dlpack(array)


def as_mask(array: pa.Array) -> Flags:
    """Of booleans that have no nulls."""
    assert not array.null_count
    bits = np.frombuffer(array.buffers()[1] or b"", np.uint8)
    flags = np.unpackbits(bits, count=array.offset + len(array), bitorder="little")
    return flags[array.offset :].view(np.bool_)


def matches(text: pa.Array, pattern: str) -> Flags:
    """Where `text` has the regular expression; a null has not."""
    found = pc.match_substring_regex(text, pattern)
    return as_mask(pc.and_kleene(pc.is_valid(text), found) if text.null_count else found)


def keep_rows(array: pa.Array, keep: Flags) -> pa.Array:
    """Filter by a NumPy mask. Handing Arrow the mask itself would import pandas."""
    if "view" in str(array.type):  # Arrow cannot filter these
        array = array.cast(pa.large_binary())
    bits = pa.py_buffer(np.packbits(keep, bitorder="little"))
    return array.filter(pa.Array.from_buffers(pa.bool_(), len(keep), [None, bits]))


def distinct_values(array: pa.Array) -> tuple[pa.Array, Integers]:
    """The values in the order in which they first come, and each row's position among them.

    There must be no nulls. For whole numbers, a `Ledger` is several times as fast as Arrow.
    """
    kind = array.type
    if pa.types.is_integer(kind) or pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        numbers = as_numpy(array.view(pa.type_for_alias(f"int{kind.bit_width}")))
        positions = (ledger := Ledger()).positions(numbers.astype(np.int64))
        buffer = pa.py_buffer(ledger.keys.astype(numbers.dtype))
        return pa.Array.from_buffers(kind, len(ledger.keys), [None, buffer]), positions
    encoded = pc.dictionary_encode(array)
    return encoded.dictionary, as_numpy(encoded.indices).astype(np.int64)


def without_extension(array: pa.Array) -> pa.Array:
    """UUIDs as they are written, and other extension types as they are stored.

    Few of Arrow's functions take an extension type.
    """
    if not isinstance(array.type, pa.BaseExtensionType):
        return array
    if array.type.extension_name != "arrow.uuid" or not len(array):
        return array.storage
    octets = array.storage.buffers()[1].slice(16 * array.offset, 16 * len(array))
    digits = np.frombuffer(octets.hex().lower(), np.uint8).reshape(-1, 32)
    written = np.ascontiguousarray(np.insert(digits, [8, 12, 16, 20], ord("-"), axis=1))
    valid = np.packbits(as_mask(pc.is_valid(array.storage)), bitorder="little")
    buffers = [pa.py_buffer(valid), pa.py_buffer(written)]
    return pa.Array.from_buffers(pa.binary(36), len(array), buffers).cast(pa.large_string())


def take_rows(array: pa.Array, positions: Integers) -> pa.Array:
    """Handing Arrow the NumPy positions themselves would import pandas."""
    buffer = pa.py_buffer(np.ascontiguousarray(positions, np.int64))
    return array.take(pa.Array.from_buffers(pa.int64(), len(positions), [None, buffer]))

"""The compiled part of a `Ledger`: a hash table with linear probing.

A slot is two entries of the table: a key and its position plus 1, or else zeros.
"""

import numpy as np

from sbi_ray.core.arrays import Integers
from sbi_ray.numerics.compilation import inlined, kernel

_U = np.uint64
GOLDEN = _U(0x9E3779B97F4A7C15)


@inlined
def entry_of(key: int, table: Integers) -> np.uint64:
    """The entry that has the key's position plus 1, or 0 if it is new, by Fibonacci hashing."""
    at = ((_U(key) * GOLDEN) >> _U(32)) * _U(len(table)) >> _U(32) & ~_U(1)
    while table[at] != key and table[at + _U(1)]:
        at = (at + _U(2)) & _U(len(table) - 1)
    return at + _U(1)


@inlined
def add_key(key: int, entry: np.uint64, size: int, table: Integers, known: Integers) -> int:
    """Returns the new size."""
    known[size] = table[entry - _U(1)] = key
    table[entry] = size + 1
    return size + 1


@kernel
def number_keys(
    keys: Integers, out: Integers, start: int, size: int, table: Integers, known: Integers
) -> tuple[int, int]:
    """Give each key from `start` on its position among the `size` that are `known`, or a new one.

    It stops early if `known` is full. Returns where it stopped, and the new size.
    """
    keys, out = keys[start:], out[start:]
    for row in range(len(keys)):
        entry = entry_of(keys[row], table)
        if not table[entry]:
            if size == len(known):
                return start + row, size
            size = add_key(keys[row], entry, size, table, known)
        out[row] = table[entry] - 1
    return start + len(keys), size

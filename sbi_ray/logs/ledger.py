"""Numbering keys as they come, without sorting them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.logs.ledger_kernel import number_keys

# Speed. A ledger's first rows, and the fewest slots of its hash table, in which a few keys then
# seldom collide. Both are powers of two.
_LEAST_ROOM, _LEAST_SLOTS = 1 << 8, 1 << 14


class Ledger:
    """A row of sums for each key, in the order in which the keys first come."""

    def __init__(self, width: int = 0) -> None:
        self._size = 0
        self._table: Integers = np.zeros(0, np.int64)
        self._keys: Integers = np.zeros(0, np.int64)
        self.sums: Floats = np.zeros((0, width))  # it has rows to spare

    @property
    def keys(self) -> Integers:
        return self._keys[: self._size]

    def positions(self, keys: Integers) -> Integers:
        """Each key's row, which is added if the key is new."""
        found = np.empty(len(keys), np.int64)
        self.enter(len(keys), partial(number_keys, keys, found))
        return found

    def enter(self, rows: int, kernel: Callable[..., tuple[int, int]]) -> None:
        """Call `kernel(start, size, table, known)` until it has gone through the rows.

        It returns where it stopped for want of room, and the new size, as `number_keys` does.
        """
        done = 0
        while done < rows:
            if self._size == len(self._keys):
                self._grow()
            done, self._size = kernel(done, self._size, self._table, self._keys)

    def _grow(self) -> None:
        keys, room = self.keys, max(2 * self._size, _LEAST_ROOM)
        sums = np.zeros((room, self.sums.shape[1]))
        sums[: self._size] = self.sums
        self._table = np.zeros(2 * max(2 * room, _LEAST_SLOTS), np.int64)
        self._size, self._keys, self.sums = 0, np.zeros(room, np.int64), sums
        self.positions(keys)

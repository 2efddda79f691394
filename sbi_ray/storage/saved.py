"""Work that one night saves for the next, such as each file's totals.

An entry is some blobs under a key, and the key is a digest of all that the blobs depend on. So any
run may use any entry, and one that is lost or damaged only costs time. Entries are stored in packs,
as a request for each would be slow. During a run they lie in a temporary file, and not in memory.
"""

import math
import os
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate
from typing import BinaryIO, Self, TypeAlias

import numpy as np
import pyarrow as pa

from sbi_ray.core.arrays import Integers
from sbi_ray.errors import StorageError
from sbi_ray.storage import layout, tables
from sbi_ray.storage.ownership import our_hashed_table
from sbi_ray.storage.store import Store

PACK_BYTES, SECONDS_BETWEEN = 16 << 20, 5.0
_PACK = pa.schema({"key": pa.string(), "blobs": pa.large_list(pa.large_binary())})
# Where each of an entry's blobs begins in the temporary file, and where the last one ends.
Held: TypeAlias = Integers


def size_of(held: Held) -> int:
    return int(held[-1] - held[0])


class SavedWork:
    def __init__(self, spool: BinaryIO, store: Store | None) -> None:
        self._spool, self._store = spool, store
        self._entries: dict[str, tuple[Held, str | None]] = {}  # with the pack that each came from
        self._packs: dict[str, int] = {}  # the bytes of each that was there at the start
        self._used: set[str] = set()
        self._unsaved: list[str] = []
        self._unsaved_bytes, self._last_saved = 0, -math.inf

    @classmethod
    @contextmanager
    def opened(
        cls, store: Store | None = None, *, trusted: bool = True, keeps: bool = True
    ) -> Iterator[Self]:
        """Unless `trusted`, no earlier entry is given out. Unless it `keeps`, none is stored."""
        with tempfile.TemporaryFile() as spool:
            saved = cls(spool, store if keeps else None)
            if store:
                saved._load(store, trusted)
            try:
                yield saved
            except StorageError:
                raise  # trying the storage again would only delay the message
            except BaseException:
                saved.save()
                raise

    def get(self, key: str) -> Held | None:
        if key not in self._entries:
            return None
        self._used.add(key)
        return self._entries[key][0]

    def hold(self, blobs: Sequence[bytes]) -> Held:
        """Put blobs aside for the length of the run."""
        start = self._spool.seek(0, os.SEEK_END)
        self._spool.writelines(blobs)
        return np.array(list(accumulate(map(len, blobs), initial=start)))

    def blob(self, held: Held, position: int = 0) -> bytes:
        self._spool.seek(held[position])
        return self._spool.read(held[position + 1] - held[position])

    def keep(self, entries: Iterable[tuple[str, Held]]) -> None:
        """Store these for later runs, within a few seconds."""
        for key, held in entries:
            self._entries[key] = held, None
            self._unsaved.append(key)
            self._unsaved_bytes += size_of(held)
            if self._unsaved_bytes >= PACK_BYTES:
                self.save()
        if time.monotonic() - self._last_saved >= SECONDS_BETWEEN:
            self.save()

    def save(self) -> None:
        keys, self._unsaved, self._unsaved_bytes = self._unsaved, [], 0
        if not (keys and self._store):
            return
        entries = (self._entries[key][0] for key in keys)
        blobs = [[self.blob(held, at) for at in range(len(held) - 1)] for held in entries]
        content = tables.to_parquet(pa.table([keys, blobs], schema=_PACK), compressed=["key"])
        name = layout.hashed_key(layout.SAVED, content)
        self._packs.pop(name, None)  # the same work was done again, and is wanted
        try:
            self._store.write(name, content)
        except StorageError:  # as under a bucket's policy that names each folder
            self._store = None
        self._last_saved = time.monotonic()

    def tidy(self) -> None:
        """After a run: delete the packs of which it used under half, and keep that part anew."""
        used_bytes: Counter[str | None] = Counter()
        used = [(key, *self._entries[key]) for key in sorted(self._used)]
        for _, held, pack in used:
            used_bytes[pack] += size_of(held)
        stale = {pack for pack, size in self._packs.items() if 2 * used_bytes[pack] <= size}
        self.keep((key, held) for key, held, pack in used if pack in stale)
        self.save()
        with suppress(StorageError, OSError):
            for pack in sorted(stale & self._packs.keys()) if self._store else ():
                self._store.delete(pack)  # type: ignore[union-attr]

    def _load(self, store: Store, trusted: bool) -> None:
        try:
            names = store.list(layout.SAVED)
        except StorageError:
            names, self._store = {}, None
        if store.obstacle(layout.hashed_key(layout.SAVED, b"")):
            self._store = None
        for name in names:
            if (content := our_hashed_table(store, name, layout.SAVED)) is None:
                continue
            table, self._packs[name] = tables.from_parquet(content), 0
            if trusted and table.column_names == _PACK.names:
                for key, blobs in zip(*table.to_pydict().values(), strict=True):
                    self._entries[key] = self.hold(blobs), name
                    self._packs[name] += sum(map(len, blobs))

"""Sums saved while a run is under way, so that the same command resumes.

They are filed under each experiment's fingerprint, and the numbers depend on nothing else. So
any run may use any checkpoint, and one that is lost or damaged only costs time.
"""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from sbi_ray.errors import StorageError
from sbi_ray.inference.testing.probes import SUMS, Sums
from sbi_ray.storage import layout, tables
from sbi_ray.storage.ownership import our_hashed_table
from sbi_ray.storage.packing import packed, unpacked
from sbi_ray.storage.store import Store

# Work is saved after this time, or once there is this much, so that the driver holds little of it.
SECONDS_BETWEEN, BYTES_BETWEEN = 15.0, 4 << 20
KEPT_FOR = timedelta(days=7)
_FILE = pa.schema(
    {"fingerprint": pa.string(), "packed_sums": pa.large_binary(), "whole": pa.bool_()}
)


class Saved(NamedTuple):
    fingerprint: str
    packed_sums: bytes
    # All of an experiment's; else those of a slice, as simulated.
    whole: bool

    @classmethod
    def of(cls, fingerprint: str, sums: Sums, whole: bool) -> Self:
        # Like bytes of the records are put together, which compresses far better.
        by_byte = np.frombuffer(sums.tobytes(), np.uint8).reshape(-1, SUMS.itemsize).T
        return cls(fingerprint, packed(by_byte.tobytes()), whole)

    @property
    def sums(self) -> Sums:
        by_byte = np.frombuffer(unpacked(self.packed_sums), np.uint8).reshape(SUMS.itemsize, -1)
        return by_byte.T.flatten().view(SUMS)


class Checkpoints:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._unsaved: list[Saved] = []
        self._unsaved_bytes = 0
        self._last_saved = time.monotonic()
        self._fingerprints: dict[str, set[str]] = {}  # that each of our files holds

    def load(self, wanted: Collection[str]) -> dict[str, list[Saved]]:
        found: defaultdict[str, list[Saved]] = defaultdict(list)
        for key in self._store.list(layout.CHECKPOINTS):
            for entry in self._read(key):
                if entry.fingerprint in wanted:
                    found[entry.fingerprint].append(entry)
        return dict(found)

    def add(self, saved: list[Saved]) -> None:
        self._unsaved += saved
        self._unsaved_bytes += sum(len(one.packed_sums) for one in saved)

    @contextmanager
    def saved_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            # If storage is what failed, trying it again would only delay the message.
            if not isinstance(error, StorageError | OSError):
                with suppress(StorageError, OSError):
                    self.save()
            raise

    def save_if_due(self) -> None:
        is_time = time.monotonic() - self._last_saved >= SECONDS_BETWEEN
        if is_time or self._unsaved_bytes >= BYTES_BETWEEN:
            self.save()

    def save(self) -> None:
        if self._unsaved:
            content = _encoded(self._unsaved)
            self._store.write(key := layout.checkpoint_key(content), content)
            self._fingerprints[key] = {saved.fingerprint for saved in self._unsaved}
        self._unsaved, self._unsaved_bytes, self._last_saved = [], 0, time.monotonic()

    def clear(self, done: set[str]) -> None:
        """Delete our files that hold nothing but `done` experiments, and all stale ones."""
        # The run is published by now, and a file left behind does no harm.
        with suppress(StorageError, OSError):
            for key, written in self._store.list(layout.CHECKPOINTS).items():
                if key not in self._fingerprints:  # as after an attempt killed while publishing
                    self._read(key)
                held = self._fingerprints.get(key)
                if held is not None and (held <= done or datetime.now(UTC) - written > KEPT_FOR):
                    self._store.delete(key)

    def _read(self, key: str) -> list[Saved]:
        """Nothing, if the file is gone, damaged or someone else's."""
        if (content := our_hashed_table(self._store, key, layout.CHECKPOINTS)) is None:
            return []
        entries = _decoded(content)
        self._fingerprints[key] = {entry.fingerprint for entry in entries}
        return entries


def _encoded(entries: list[Saved]) -> bytes:
    table = pa.table(list(map(list, zip(*entries, strict=True))), schema=_FILE)
    return tables.to_parquet(table, compressed=["fingerprint"])


def _decoded(content: bytes) -> list[Saved]:
    table = tables.from_parquet(content)
    if table.column_names != _FILE.names:
        return []  # another release's, whose fingerprints differ anyway
    return list(map(Saved, *table.to_pydict().values()))

"""Writing a run. The record, written last, makes it exist, and then no file is ever replaced."""

import time
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sbi_ray.core.verdict_row import VerdictRow
from sbi_ray.errors import DamagedError, InputError, StorageError
from sbi_ray.storage import layout, ownership, tables
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.record import RunRecord, decode
from sbi_ray.storage.store import Store
from sbi_ray.version import __version__

# In memory, where writing or reading a part takes a few times this. As Parquet it is far smaller.
PART_BYTES = 8 << 20
# A live writer's record follows its tables within this time.
SECONDS_TO_COMMIT = 60.0


class RunWriter:
    def __init__(
        self, store: Store, run_id: str | None = None, *, part_bytes: int = PART_BYTES
    ) -> None:
        self.run_id = layout.new_run_id() if run_id is None else run_id
        self.store = store
        self.started_at = datetime.now(UTC)
        self._part_bytes = part_bytes
        self._files: dict[str, str] = {}
        self._experiments: list[bytes] = []
        self._intervals: list[bytes] = []
        self._p_values: list[tables.Blob] = []
        self._p_value_bytes = 0

        self._key(layout.RECORD)  # refuses a bad id
        store.check()
        self._check_names()

    def already_finished(self, inputs_digest: str) -> StoredRun | None:
        """The run of this id, if an earlier attempt on the same inputs got as far as its record."""
        if self.store.read(self._key(layout.RECORD)) is None:
            return None
        if (run := StoredRun(self.store, self.run_id)).record.inputs_digest != inputs_digest:
            raise self._taken()
        return run

    def add(self, finished: tables.Tables) -> None:
        """Take whole experiments; the p-values of one are never split between parts."""
        if p_values := self.gather(tables.PackedTables.of(finished)):
            self.add_part(tables.part_of(p_values))

    def gather(self, finished: tables.PackedTables) -> list[tables.Blob]:
        """The same, but once the p-values fill a part, they are returned for `tables.part_of`."""
        self._experiments.append(finished.experiments)
        self._intervals.append(finished.intervals)
        if finished.p_value_bytes:
            self._p_values.append(finished.p_values)
            self._p_value_bytes += finished.p_value_bytes
        if self._p_value_bytes < self._part_bytes:
            return []
        full, self._p_values, self._p_value_bytes = self._p_values, [], 0
        return full

    def add_part(self, part: tables.Part) -> None:
        self._write_file(layout.part_name(part.digest), bytes(part.content), part.digest)

    def write_tables(self, order: Sequence[str]) -> tuple[pa.Table, pa.Table]:
        """Write all that was added, in the given order. Returns the experiments and intervals."""
        if self._p_values or not self._files:
            self.add_part(tables.part_of(self._p_values))
        experiments = _arranged(tables.unpacked_table(self._experiments, tables.EXPERIMENTS), order)
        intervals = _arranged(tables.unpacked_table(self._intervals, tables.INTERVALS), order)
        self._experiments, self._intervals, self._p_values = [], [], []
        self._write_file(layout.EXPERIMENTS, tables.to_parquet(experiments))
        self._write_file(layout.INTERVALS, tables.to_parquet(intervals))
        return experiments, intervals

    def write_verdicts(self, verdicts: Iterable[VerdictRow]) -> None:
        self._write_file(layout.VERDICTS, tables.to_parquet(tables.verdicts_table(verdicts)))

    def write_nights(self, nights: pa.Table) -> None:
        if len(nights):
            self._write_file(layout.NIGHTS, tables.to_parquet(nights))

    def commit(self, **contents: Any) -> StoredRun:
        """Write the record, whose other fields are `contents`."""
        self._check_files()
        record = RunRecord(
            run_id=self.run_id,
            package_version=__version__,
            started_at=self.started_at,
            finished_at=datetime.now(UTC),
            files=self._files,
            **contents,
        )
        # If another attempt at this very run has just finished, its record stands for both.
        self.store.create(self._key(layout.RECORD), record.encode())
        run = StoredRun(self.store, self.run_id)
        if run.record.inputs_digest != record.inputs_digest:
            raise self._taken()
        return run

    def _check_names(self) -> None:
        """Refuse now, before any work, if someone else's file has a name that the run needs."""
        store, record = self.store, self._key(layout.RECORD)
        ownership.read_latest(store)
        beside = [self._key(name) for name in layout.BESIDE_RECORD]
        for key in (layout.checkpoint_key(b""), record, *beside, self._key(layout.part_name(""))):
            ownership.check_way(store, key)
        present = store.list(self._key("").rstrip("/")).keys() & {record, *beside}
        if record in present:
            try:
                decode(RunRecord, store.read(record) or b"", f"{store.location}/{record}")
            except DamagedError:
                raise ownership.not_ours(store, record) from None
        elif others := present - set(ownership.our_files(store, self.run_id, present, None)):
            raise ownership.not_ours(store, min(others))

    def _check_files(self) -> None:
        """A writer that stalls may be taken for dead, and lose files to pruning or another."""
        parts = self.store.list(self._key(layout.P_VALUES))
        for name, digest in self._files.items():
            key = self._key(name)
            if key not in parts and layout.digest(self.store.read(key) or b"") != digest:
                # An attempt at this very run that finished first has cleared away our parts.
                if self.store.read(self._key(layout.RECORD)) is not None:
                    return
                raise StorageError(
                    f"{self.store.location}/{key}: was deleted or replaced while the run was under "
                    "way. Run the same command again, and it will resume."
                )

    def _write_file(self, name: str, content: bytes, digest: str | None = None) -> None:
        if not self.store.create(self._key(name), content):
            self._replace_abandoned(self._key(name), content)
        self._files[name] = digest or layout.digest(content)

    def _replace_abandoned(self, key: str, content: bytes) -> None:
        """Take the place of a table whose writer died before its record."""
        now, left = datetime.now(UTC), self.store.read(key)
        age = now - self.store.list(key.rpartition("/")[0]).get(key, now)
        deadline = time.monotonic() + SECONDS_TO_COMMIT - max(age.total_seconds(), 0)
        while self.store.read(self._key(layout.RECORD)) is None:
            if left is not None and not ownership.is_our_table(left):
                raise ownership.not_ours(self.store, key)
            if time.monotonic() >= deadline:
                self.store.swap(key, left, content)
                return
            time.sleep(1)
        raise self._taken()

    def _key(self, name: str) -> str:
        return layout.run_key(self.run_id, name)

    def _taken(self) -> InputError:
        return InputError(
            f"{self.store.location}: already has a run {self.run_id!r} of other inputs, and a run "
            "is never overwritten. Choose another --run-id, or leave it out."
        )


def _arranged(table: pa.Table, order: Sequence[str]) -> pa.Table:
    positions = pc.index_in(table["experiment"], value_set=pa.array(order, pa.string()))
    # The sort is stable, so an experiment's rows keep their order.
    return table.take(pc.sort_indices(positions)).combine_chunks()

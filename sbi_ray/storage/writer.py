"""Writing a run: no file is ever replaced, and the record, written last, makes the run exist."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sbi_ray.errors import DamagedError, InputError
from sbi_ray.storage import layout, tables
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.record import Document, RunRecord, decode
from sbi_ray.storage.store import Store
from sbi_ray.version import __version__

# In memory; a part is several times smaller as Parquet.
PART_BYTES = 128 << 20


class RunWriter:
    def __init__(
        self, store: Store, run_id: str | None = None, *, part_bytes: int = PART_BYTES
    ) -> None:
        self.run_id = layout.new_run_id() if run_id is None else run_id
        self.store = store
        self.started_at = datetime.now(UTC)
        self._part_bytes = part_bytes
        self._files: dict[str, str] = {}
        self._experiments: list[pa.Table] = []
        self._intervals: list[pa.Table] = []
        self._p_values: list[pa.Table] = []
        self._p_value_bytes = 0

        self._key(layout.RECORD)  # refuses a bad id
        store.check()
        if (latest := store.read(layout.LATEST)) is not None:
            with suppress(DamagedError):  # a damaged pointer is replaced; a newer store is refused
                decode(Document, latest, f"{store.location}/{layout.LATEST}")

    def already_finished(self, inputs_digest: str) -> StoredRun | None:
        """The run of this id, if an earlier attempt on the same inputs got as far as its record."""
        if self.store.read(self._key(layout.RECORD)) is None:
            return None
        if (run := StoredRun(self.store, self.run_id)).record.inputs_digest != inputs_digest:
            raise self._taken()
        return run

    def add(self, finished: tables.Tables) -> None:
        """Take whole experiments; the p-values of one are never split between parts."""
        self._experiments.append(finished.experiments)
        self._intervals.append(finished.intervals)
        self._p_values.append(finished.p_values)
        self._p_value_bytes += finished.p_values.get_total_buffer_size()
        if self._p_value_bytes >= self._part_bytes:
            self._write_part()

    def write_tables(self, order: Sequence[str]) -> pa.Table:
        """Write all that was added, with the experiments as in `order`. Returns the intervals."""
        if self._p_values:
            self._write_part()
        experiments = _arranged(tables.concatenate(self._experiments, tables.EXPERIMENTS), order)
        intervals = _arranged(tables.concatenate(self._intervals, tables.INTERVALS), order)
        self._write_file(layout.EXPERIMENTS, tables.to_parquet(experiments))
        self._write_file(layout.INTERVALS, tables.to_parquet(intervals))
        return intervals

    def commit(self, **contents: Any) -> StoredRun:
        """Write the record, whose other fields are `contents`."""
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

    def _write_part(self) -> None:
        content = tables.to_parquet(tables.concatenate(self._p_values, tables.P_VALUES))
        self._write_file(layout.part_name(content), content)
        self._p_values, self._p_value_bytes = [], 0

    def _write_file(self, name: str, content: bytes) -> None:
        if not self.store.create(self._key(name), content):
            raise self._taken()
        self._files[name] = layout.digest(content)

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

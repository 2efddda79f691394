"""Writing a run: no file is ever replaced, and the record, written last, makes the run exist."""

from collections.abc import Sequence
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.compute as pc

from sbi_ray.errors import InputError
from sbi_ray.storage import layout, tables
from sbi_ray.storage.record import Document, Failure, RunRecord, Source, Work, decode
from sbi_ray.storage.store import Store
from sbi_ray.version import __version__

# In memory; a part is several times smaller as Parquet.
PART_BYTES = 128 << 20


class RunWriter:
    def __init__(
        self, store: Store, run_id: str | None = None, *, part_bytes: int = PART_BYTES
    ) -> None:
        self.run_id = layout.new_run_id() if run_id is None else run_id
        self._store = store
        self._part_bytes = part_bytes
        self._started_at = datetime.now(UTC)
        self._files: dict[str, str] = {}
        self._experiments: list[pa.Table] = []
        self._intervals: list[pa.Table] = []
        self._p_values: list[pa.Table] = []
        self._p_value_bytes = 0

        record_key = self._key(layout.RECORD)
        store.check()
        if store.read(record_key) is not None:
            raise self._taken()
        if (latest := store.read(layout.LATEST)) is not None:
            decode(Document, latest, f"{store.location}/{layout.LATEST}")  # refuses a newer store

    def add(self, finished: tables.Tables) -> None:
        """Take whole experiments; the p-values of one are never split between parts."""
        self._experiments.append(finished.experiments)
        self._intervals.append(finished.intervals)
        self._p_values.append(finished.p_values)
        self._p_value_bytes += finished.p_values.get_total_buffer_size()
        if self._p_value_bytes >= self._part_bytes:
            self._write_part()

    def commit(
        self, *, order: Sequence[str], sources: list[Source], failures: list[Failure], work: Work
    ) -> RunRecord:
        """Publish the run, with its experiments listed as in `order`."""
        if self._p_values:
            self._write_part()
        experiments = _arranged(tables.concatenate(self._experiments, tables.EXPERIMENTS), order)
        intervals = _arranged(tables.concatenate(self._intervals, tables.INTERVALS), order)
        self._write_file(layout.EXPERIMENTS, tables.to_parquet(experiments))
        self._write_file(layout.INTERVALS, tables.to_parquet(intervals))
        record = RunRecord(
            run_id=self.run_id,
            package_version=__version__,
            started_at=self._started_at,
            finished_at=datetime.now(UTC),
            experiments=len(experiments),
            failures=failures,
            work=work,
            files=self._files,
            sources=sources,
        )
        self._create(layout.RECORD, record.encode())
        self._store.write(layout.LATEST, Document(run_id=self.run_id).encode())
        self._delete_stray_parts()
        return record

    def _write_part(self) -> None:
        content = tables.to_parquet(tables.concatenate(self._p_values, tables.P_VALUES))
        self._write_file(layout.part_name(content), content)
        self._p_values, self._p_value_bytes = [], 0

    def _delete_stray_parts(self) -> None:
        """An interrupted attempt's parts would double the rows of whoever reads the folder."""
        ours = set(map(self._key, self._files))
        for key in set(self._store.list(self._key(layout.P_VALUES))) - ours:
            self._store.delete(key)

    def _write_file(self, name: str, content: bytes) -> None:
        self._create(name, content)
        self._files[name] = layout.digest(content)

    def _create(self, name: str, content: bytes) -> None:
        if not self._store.create(self._key(name), content):
            raise self._taken()

    def _key(self, name: str) -> str:
        return layout.run_key(self.run_id, name)

    def _taken(self) -> InputError:
        return InputError(
            f"{self._store.location}: already has a run {self.run_id!r}, and a run is never "
            "overwritten. Choose another --run-id, or leave it out."
        )


def _arranged(table: pa.Table, order: Sequence[str]) -> pa.Table:
    positions = pc.index_in(table["experiment"], value_set=pa.array(order, pa.string()))
    return table.take(
        pc.sort_indices(positions)
    )  # stable, so an experiment's rows keep their order

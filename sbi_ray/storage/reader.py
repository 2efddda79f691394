"""Reading a finished run. Only files that its record lists count, and each is checked."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

import pyarrow as pa
import pyarrow.compute as pc

from sbi_ray.core.interval import Interval
from sbi_ray.errors import DamagedError, InputError
from sbi_ray.storage import layout, tables
from sbi_ray.storage.record import Document, RunRecord, decode
from sbi_ray.storage.store import Store
from sbi_ray.validation import suggestion


class StoredRun:
    def __init__(self, store: Store, run_id: str | None = None) -> None:
        """Open the run `run_id`, or else the latest."""
        self._store = store
        self.run_id = latest_run_id(store) if run_id is None else run_id
        key = layout.run_key(self.run_id, layout.RECORD)
        if (content := store.read(key)) is None:
            finished = finished_run_ids(store)
            remedy = suggestion(self.run_id, finished) if finished else "Check the location."
            raise InputError(f"{store.location}: has no finished run {self.run_id!r}. {remedy}")
        self.record = decode(RunRecord, content, f"{store.location}/{key}")

    def intervals(self) -> list[Interval]:
        return tables.intervals_from(self.table(layout.INTERVALS))

    def experiments(self) -> Iterator[tables.StoredExperiment]:
        return tables.experiments_from(self.table(layout.EXPERIMENTS))

    def p_values(self) -> Iterator[tuple[str, pa.Table]]:
        """Each experiment's name and p-values, holding one part in memory at a time."""
        for name in self.parts:
            part = self.table(name)
            stretches = pc.run_end_encode(part["experiment"].combine_chunks())
            ends = stretches.run_ends.to_pylist()
            experiments = stretches.values.to_pylist()
            for experiment, start, end in zip(experiments, [0, *ends], ends, strict=False):
                yield experiment, part[start:end]

    def with_p_values(self) -> Iterator[tuple[tables.StoredExperiment, pa.Table]]:
        experiments = {stored.experiment.name: stored for stored in self.experiments()}
        for name, p_values in self.p_values():
            yield experiments.pop(name), p_values
        for stored in experiments.values():  # those with nothing to simulate
            yield stored, tables.P_VALUES.empty_table()

    @property
    def parts(self) -> list[str]:
        return [name for name in self.record.files if name.startswith(f"{layout.P_VALUES}/")]

    def table(self, name: str) -> pa.Table:
        return tables.from_parquet(self.file(name))

    def file(self, name: str) -> bytes:
        key = layout.run_key(self.run_id, name)
        content = self._store.read(key)
        if content is None or layout.digest(content) != self.record.files.get(name):
            state = "is missing" if content is None else "has changed since the run finished"
            raise DamagedError(
                f"{self._store.location}/{key}: {state}. Restore it, or run the manifest again."
            )
        return content


def latest_run(store: Store) -> StoredRun | None:
    """The latest run, or None if there is none that can be read."""
    try:
        return StoredRun(store) if store.read(layout.LATEST) else None
    except (DamagedError, InputError):
        return None


def run_folders(store: Store) -> dict[str, dict[str, datetime]]:
    """The keys in each folder that could be a run's, and when they were written."""
    folders: defaultdict[str, dict[str, datetime]] = defaultdict(dict)
    for key, written in store.list(layout.RUNS).items():
        if len(path := key.split("/")) > 2 and layout.is_run_id(path[1]):
            folders[path[1]][key] = written
    return dict(folders)


def finished_run_ids(store: Store) -> list[str]:
    folders = run_folders(store).items()
    return [run_id for run_id, keys in folders if layout.run_key(run_id, layout.RECORD) in keys]


def latest_run_id(store: Store) -> str:
    if (content := store.read(layout.LATEST)) is not None:
        return decode(Document, content, f"{store.location}/{layout.LATEST}").run_id
    if finished := finished_run_ids(store):
        raise InputError(
            f"{store.location}: has no {layout.LATEST}. Name a run, as in --run-id {finished[-1]}."
        )
    raise InputError(
        f"{store.location}: has no finished run. Give the location that `sbi-ray run` had as --out."
    )

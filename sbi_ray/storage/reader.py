"""Reading a finished run. Only files that its record lists count, and each is checked."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import chain, islice

import pyarrow as pa
import pyarrow.compute as pc

from sbi_ray.core.interval import Interval
from sbi_ray.errors import DamagedError, InputError
from sbi_ray.storage import layout, tables
from sbi_ray.storage.record import Document, RunRecord, decode
from sbi_ray.storage.store import Store
from sbi_ray.validation import suggestion

# As Python values, rows take many times the room that they do in a table.
_ROWS_AT_ONCE = 1000


class StoredRun:
    def __init__(self, store: Store, run_id: str | None = None) -> None:
        """Open the run `run_id`, or else the latest."""
        self._store, self.location = store, store.location
        self.run_id = latest_run_id(store) if run_id is None else run_id
        key = layout.run_key(self.run_id, layout.RECORD)
        if (content := store.read(key)) is None:
            finished = finished_run_ids(store)
            remedy = suggestion(self.run_id, finished) if finished else "Check the location."
            raise InputError(f"{store.location}: has no finished run {self.run_id!r}. {remedy}")
        self.record = decode(RunRecord, content, f"{store.location}/{key}")

    def intervals(self) -> list[Interval]:
        return list(each_interval(self.table(layout.INTERVALS)))

    def experiments(self) -> Iterator[tables.StoredExperiment]:
        return each_experiment(self.table(layout.EXPERIMENTS))

    def expected_lifts(self) -> dict[str, float]:
        """By experiment, of those that have one. Runs of 0.1.0 and 0.2.0 have none."""
        if layout.VERDICTS not in self.record.files:
            return {}
        table = tables.conformed(self.table(layout.VERDICTS), tables.VERDICTS)
        pairs = zip(
            *table.select(["experiment", "expected_lift"]).to_pydict().values(), strict=True
        )
        return {name: lift for name, lift in pairs if lift is not None}

    def nights(self) -> pa.Table:
        """A run has this file only if some experiment has been seen to run."""
        is_there = layout.NIGHTS in self.record.files
        return self.table(layout.NIGHTS) if is_there else tables.NIGHTS.empty_table()

    def p_values(self) -> Iterator[tuple[str, pa.Table]]:
        """Each experiment's name and p-values, holding one part in memory at a time."""
        for name in self.parts:
            part = self.table(name)
            yield from ((experiment, part[rows]) for experiment, rows in _runs_of_rows(part))

    def batches(
        self, size: int, p_value_columns: Sequence[str], only: Container[str]
    ) -> Iterator[tables.Tables]:
        """The tables of these experiments, `size` at a time, in the order of `with_p_values`."""
        whole = [self.table(name) for name in (layout.EXPERIMENTS, layout.INTERVALS)]
        ranges = [row_ranges(table) for table in whole]
        each = (one for one in self._with_columns(ranges[0], p_value_columns) if one[0] in only)
        while batch := dict(islice(each, size)):
            experiments, intervals = (
                table.take([row for name in batch for row in range(len(table))[rows[name]]])
                for table, rows in zip(whole, ranges, strict=True)
            )
            p_values = pa.concat_tables(batch.values()).combine_chunks()
            yield tables.Tables(experiments, p_values, intervals)

    def _with_columns(
        self, experiments: Iterable[str], columns: Sequence[str]
    ) -> Iterator[tuple[str, pa.Table]]:
        """Every experiment, with these columns of its p-values."""
        left, schema = dict.fromkeys(experiments), pa.schema(map(tables.P_VALUES.field, columns))
        for name in self.parts:
            part = tables.conformed(tables.from_parquet(self.file(name), columns), schema)
            for experiment, rows in _runs_of_rows(part):
                del left[experiment]
                yield experiment, part[rows]
        yield from dict.fromkeys(left, schema.empty_table()).items()  # nothing was simulated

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


def row_ranges(table: pa.Table) -> dict[str, slice]:
    """Where each experiment's rows are in one of a run's tables."""
    return dict(_runs_of_rows(table))


def _runs_of_rows(table: pa.Table) -> Iterator[tuple[str, slice]]:
    stretches = pc.run_end_encode(table["experiment"].combine_chunks())
    names, ends = stretches.values.to_pylist(), stretches.run_ends.to_pylist()
    return zip(names, map(slice, [0, *ends], ends), strict=True)


def each_experiment(table: pa.Table) -> Iterator[tables.StoredExperiment]:
    return chain.from_iterable(map(tables.experiments_from, _slices(table)))


def each_interval(table: pa.Table) -> Iterator[Interval]:
    return chain.from_iterable(map(tables.intervals_from, _slices(table)))


def _slices(table: pa.Table) -> Iterator[pa.Table]:
    return (table.slice(start, _ROWS_AT_ONCE) for start in range(0, len(table), _ROWS_AT_ONCE))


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

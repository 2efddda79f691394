"""Joining assignments to events in DuckDB, within a limit of memory.

DuckDB is handed only numbers, and the SQL holds only names that are made here. A row of the logs
is known by its position among all of them.
"""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.errors import InputError
from sbi_ray.logs.events.definitions import Definition
from sbi_ray.logs.reduce.reading_kernel import Hashes

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

# Speed: beyond this DuckDB spills to the temporary folder. The whole process then stays in 2 GB.
MEMORY_LIMIT = "1400MB"
# What a row of the log is: a unit's later assignment, its first, or the first of one in two arms.
REPEAT, FIRST, MIXED = range(3)
_ROWS_AT_A_TIME = 1 << 20


class Events(NamedTuple):
    units: Hashes
    times: Integers
    amounts: Mapping[str, Floats]  # by metric; NaN where the event does not count for it


class Matched(NamedTuple):
    """Events that fall in some window of a unit, in the order of units and times."""

    positions: Integers
    lags: Integers  # from the assignment
    amounts: Mapping[str, Floats]  # by metric; NaN outside its window


class _Input:
    """A table that is written to disk, which is quicker than inserting it, and then scanned."""

    def __init__(self, path: Path, schema: pa.Schema, stack: ExitStack) -> None:
        self._path, self._schema, self._stack = str(path), schema, stack
        self._writer = pa.ipc.new_stream(stack.enter_context(pa.OSFile(self._path, "wb")), schema)

    def add(self, *columns: Any) -> None:
        pairs = zip(columns, self._schema.types, strict=True)
        arrays = [pa.array(one, kind, from_pandas=one.dtype.kind == "f") for one, kind in pairs]
        self._writer.write_batch(pa.record_batch(arrays, schema=self._schema))

    def rows(self) -> pa.RecordBatchReader:
        if self._writer:
            self._writer.close()
            self._writer = None
        return pa.ipc.open_stream(self._stack.enter_context(pa.OSFile(self._path)))


class Join:
    def __init__(
        self,
        connection: "DuckDBPyConnection",
        folder: Path,
        metrics: Mapping[str, Definition],
        stack: ExitStack,
    ) -> None:
        self._sql, self._folder, self._metrics = connection, folder, metrics
        self._columns = {name: f"m{number}" for number, name in enumerate(metrics)}
        self.rows = 0
        shared = {"unit": pa.uint64(), "moment": pa.int64()}
        assigned = {"place": pa.int64(), "experiment": pa.int32(), "arm": pa.int32()}
        self._assigned = _Input(folder / "assigned", pa.schema(shared | assigned), stack)
        amounts = dict.fromkeys(self._columns.values(), pa.float64())
        self._events = _Input(folder / "events", pa.schema(shared | amounts), stack)

    @classmethod
    @contextmanager
    def opened(cls, metrics: Mapping[str, Definition], threads: int, name: str) -> Iterator[Self]:
        import duckdb  # slow to import

        with tempfile.TemporaryDirectory(prefix="sbi-join-") as folder:
            config: dict[str, Any] = {"threads": threads, "memory_limit": MEMORY_LIMIT}
            config |= {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
            try:
                with (
                    duckdb.connect(config=config | {"temp_directory": folder}) as connection,
                    ExitStack() as stack,
                ):
                    connection.execute("SET enable_progress_bar = false")
                    yield cls(connection, Path(folder), metrics, stack)
            except (duckdb.OutOfMemoryException, duckdb.IOException, OSError) as error:
                raise InputError(
                    f"{name}: the join ran out of room ({str(error).splitlines()[0][:200]}). Set "
                    "TMPDIR to a folder with more, or have the warehouse do the join."
                ) from None

    def add_assignments(
        self,
        positions: Integers,
        experiments: Integers,
        units: Hashes,
        times: Integers,
        arms: Integers,
    ) -> None:
        self._assigned.add(
            units, times, positions, experiments.astype(np.int32), arms.astype(np.int32)
        )

    def add_events(self, events: Events) -> None:
        nothing = np.full(len(events.units), np.nan)
        amounts = (events.amounts.get(name, nothing) for name in self._columns)
        self._events.add(events.units, events.times, *amounts)

    def run(self) -> NDArray[np.int8]:
        """Join all that was added, and say what each of the `rows` is."""
        self._sql.register("assigned", self._assigned.rows())
        self._sql.register("events", self._events.rows())
        self._sql.execute(
            """CREATE TABLE units AS
            SELECT experiment, unit, min(moment) AS moment, min(arm) <> max(arm) AS mixed,
                -- Of assignments at one time, that which is written first.
                arg_min(place, moment::HUGEINT * 1_000_000_000_000 + place) AS place
            FROM assigned GROUP BY experiment, unit"""
        )
        lag, windows = "events.moment - units.moment", []
        for column in self._columns.values():
            windows.append(f"({column} IS NOT NULL AND {lag} >= ${column}a AND {lag} < ${column}b)")
        amounts = (
            f"CASE WHEN {within} THEN {column} END AS {column}"
            for within, column in zip(windows, self._columns.values(), strict=True)
        )
        self._sql.execute(
            f"""CREATE TABLE matched AS
            SELECT place, experiment, units.moment, {lag} AS lag, {", ".join(amounts)}
            FROM events JOIN units USING (unit)
            WHERE NOT mixed AND ({" OR ".join(windows)})
            ORDER BY place""",
            {
                column + end: limit
                for name, column in self._columns.items()
                for end, limit in zip("ab", self._metrics[name].lags, strict=True)
            },
        )
        kinds = np.memmap(self._folder / "kinds", np.int8, "w+", shape=max(self.rows, 1))
        for batch in self._sql.sql("SELECT place, mixed FROM units").to_arrow_reader(
            _ROWS_AT_A_TIME
        ):
            kinds[batch[0].to_numpy()] = np.where(
                batch[1].to_numpy(zero_copy_only=False), MIXED, FIRST
            )
        return kinds

    def matches(self) -> dict[int, set[str]]:
        """By experiment, the metrics for which some event counts."""
        counts = ", ".join(f"count({column})" for column in self._columns.values())
        rows = self._sql.execute(f"SELECT experiment, {counts} FROM matched GROUP BY 1").fetchall()
        return {
            code: {name for name, count in zip(self._columns, found, strict=True) if count}
            for code, *found in rows
        }

    def shares_ids(self, experiments: Sequence[int], names: Sequence[str]) -> bool:
        """Whether any of these metrics' events is of a unit of these experiments, at any time."""
        self._sql.register("events", self._events.rows())
        counts = " OR ".join(f"{self._columns[name]} IS NOT NULL" for name in names)
        query = "SELECT 1 FROM events JOIN units USING (unit) WHERE experiment IN ? AND "
        query += f"({counts}) LIMIT 1"
        return bool(self._sql.execute(query, [list(experiments)]).fetchall())

    def caps(self, name: str, before: Integers) -> Floats:
        """By experiment, the metric's percentile over the units that have an amount.

        Only units that were assigned `before` their experiment's time count, as later ones wait.
        """
        cuts = pa.table({"experiment": np.arange(len(before), dtype=np.int32), "cut": before})
        self._sql.register("cuts", cuts)
        rows = self._sql.execute(
            f"""SELECT experiment, quantile_cont(total, ?::DOUBLE) FROM (
                SELECT experiment, fsum({self._columns[name]}) AS total
                FROM matched JOIN cuts USING (experiment) WHERE moment < cut
                GROUP BY experiment, place
            ) WHERE total <> 0 GROUP BY experiment""",
            [self._metrics[name].percentile],
        ).fetchall()
        caps = np.full(len(before), np.inf)
        for experiment, cap in rows:
            # Rounded, as a sum's last digit may turn on the threads.
            caps[experiment] = float(f"{cap:.12g}") if cap > 0 else np.inf
        return caps

    def count(self, start: int, stop: int) -> int:
        """How many events are matched to the rows at these positions."""
        query = "SELECT count(*) FROM matched WHERE place >= ? AND place < ?"
        return int(self._sql.execute(query, [start, stop]).fetchall()[0][0])

    def matched(self, start: int, stop: int) -> Matched:
        columns = ", ".join(self._columns.values())
        query = (
            f"SELECT place, lag, {columns} FROM matched WHERE place >= ? AND place < ? ORDER BY ALL"
        )
        table: pa.Table = self._sql.sql(query, params=[start, stop]).to_arrow_table()
        positions, lags, *amounts = (column.to_numpy() for column in table.columns)
        return Matched(positions, lags, dict(zip(self._columns, amounts, strict=True)))

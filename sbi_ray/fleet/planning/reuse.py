"""Carrying unchanged experiments over from the latest run, which keeps each run self-contained."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from sbi_ray.errors import DamagedError
from sbi_ray.fleet.jobs import Job
from sbi_ray.storage import layout, tables
from sbi_ray.storage.reader import StoredRun


def carry_over(
    previous: StoredRun, jobs: Sequence[Job], add: Callable[[tables.Tables], None]
) -> set[str]:
    """Add the unchanged experiments' tables, and name them. Those in a damaged file are left."""
    reused: set[str] = set()
    with suppress(DamagedError):
        experiments, intervals = (
            previous.table(layout.EXPERIMENTS),
            previous.table(layout.INTERVALS),
        )
        experiments = _only(experiments, [job.fingerprint for job in jobs], "fingerprint")
        for names, p_values in _intact_parts(previous, experiments):
            add(
                tables.Tables(
                    *(_only(table, names) for table in (experiments, p_values, intervals))
                )
            )
            reused.update(names)
    return reused


def _intact_parts(previous: StoredRun, unchanged: pa.Table) -> Iterator[tuple[list[str], pa.Table]]:
    left, damaged = set(unchanged["experiment"].to_pylist()), False
    for part in previous.parts if left else ():
        try:
            p_values = previous.table(part)
        except DamagedError:
            damaged = True
            continue
        if names := left & set(pc.unique(p_values["experiment"]).to_pylist()):
            left -= names
            yield sorted(names), p_values
    if left and not damaged:  # they had nothing to simulate
        yield sorted(left), tables.P_VALUES.empty_table()


def _only(table: pa.Table, values: list[str], column: str = "experiment") -> pa.Table:
    return table.filter(pc.is_in(table[column], value_set=pa.array(values, pa.string())))

"""Carrying unchanged experiments over from the latest run, which keeps each run self-contained."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from sbi_ray.errors import DamagedError
from sbi_ray.fleet.jobs import Job
from sbi_ray.storage import layout, tables
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.writer import RunWriter

# Smaller parts are put together again, or each night would leave one more.
_FEWEST_ROWS_COPIED = 50_000


def carry_over(previous: StoredRun, jobs: Sequence[Job], writer: RunWriter | None) -> set[str]:
    """Add the unchanged experiments' tables, and name them. Those in a damaged file are left."""
    reused: set[str] = set()
    with suppress(DamagedError):
        experiments, intervals = (
            previous.table(layout.EXPERIMENTS),
            previous.table(layout.INTERVALS),
        )
        experiments = only(experiments, [job.fingerprint for job in jobs], "fingerprint")
        if not len(experiments):  # as after an upgrade, when the tables may lack columns too
            return reused
        experiments, intervals = _reworded(experiments, intervals, jobs)
        for names, part, is_whole in _intact_parts(previous, experiments):
            reused.update(names)
            if writer is None:
                continue
            p_values = tables.P_VALUES.empty_table()
            if is_whole:
                writer.add_part(part)
            elif part.digest:
                p_values = only(tables.from_parquet(bytes(part.content)), names)
            writer.add(tables.Tables(only(experiments, names), p_values, only(intervals, names)))
    return reused


def _reworded(
    experiments: pa.Table, intervals: pa.Table, jobs: Sequence[Job]
) -> tuple[pa.Table, pa.Table]:
    """The tables with what the reader says tonight, which may differ although the totals do not."""
    tonight = {job.name: job for job in jobs}
    kept = [tonight[name] for name in experiments["experiment"].to_pylist()]
    notes = [list(job.notes) for job in kept]
    if notes != experiments["notes"].to_pylist():
        # A row's warnings begin with the reader's notes, and equal codes mean as many of those.
        rows = zip(*intervals.select(["experiment", "warnings"]).to_pydict().values(), strict=True)
        texts = {job.name: job.notes for job in kept}
        warnings = [[*(new := texts.get(name, ())), *old[len(new) :]] for name, old in rows]
        intervals = _with_column(intervals, "warnings", warnings)
        experiments = _with_column(experiments, "notes", notes)
    return _with_column(experiments, "reading", [job.reading for job in kept]), intervals


def _with_column(table: pa.Table, name: str, values: Sequence[object]) -> pa.Table:
    field = table.field(name)
    return table.set_column(table.column_names.index(name), field, pa.array(values, field.type))


def _intact_parts(
    previous: StoredRun, unchanged: pa.Table
) -> Iterator[tuple[list[str], tables.Part, bool]]:
    """Each part's unchanged experiments, the part itself, and whether it can be copied as it is."""
    left, damaged = set(unchanged["experiment"].to_pylist()), False
    for part in previous.parts if left else ():
        try:
            content = previous.file(part)
        except DamagedError:
            damaged = True
            continue
        column = tables.from_parquet(content, ["experiment"])["experiment"]
        held = set(pc.unique(column).to_pylist())
        if names := left & held:
            left -= names
            is_whole = names == held and len(column) >= _FEWEST_ROWS_COPIED
            yield sorted(names), tables.Part(content, previous.record.files[part]), is_whole
    if left and not damaged:  # they had nothing to simulate
        yield sorted(left), tables.Part(b"", ""), False


def only(table: pa.Table, values: list[str], column: str = "experiment") -> pa.Table:
    return table.filter(pc.is_in(table[column], value_set=pa.array(values, pa.string())))

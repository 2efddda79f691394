"""Each running experiment's lifts, night by night. A run carries the earlier nights' along."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sbi_ray.errors import DamagedError
from sbi_ray.inference.results.verdict import Verdict
from sbi_ray.storage import tables
from sbi_ray.storage.reader import StoredRun

# These bound the table, which the driver holds.
_MOST_ARMS, _KEPT_FOR = 3, timedelta(days=90)


def looks_of(verdict: Verdict) -> list[dict[str, Any]]:
    """The rows for the arms that do best, without their time."""
    rows = [row for row in verdict.differences if row.interim and row.lift is not None]
    rows.sort(key=lambda row: (row.lift or 0) * (1 if row.lower_is_better else -1))
    names = [name for name in tables.NIGHTS.names if name != "at"]
    return [{name: getattr(row, name) for name in names} for row in rows[:_MOST_ARMS]]


def nights_table(
    previous: StoredRun | None, looks: Iterable[dict[str, Any]], now: datetime
) -> pa.Table:
    """The earlier nights, and tonight's `looks` that have other units than the last."""
    earlier = tables.NIGHTS.empty_table()
    with suppress(DamagedError):
        earlier = previous.nights() if previous else earlier
    earlier = earlier.filter(pc.greater(earlier["at"], now - _KEPT_FOR))
    keys = ["experiment", "metric", "arm", "reference", "n"]
    tonight = pa.Table.from_pylist([look | {"at": now} for look in looks], tables.NIGHTS)
    # A look that is analysed again, as after an upgrade, keeps its night and its numbers.
    new = tonight.join(earlier.select(keys), keys, join_type="left anti", use_threads=False)
    whole = tables.concatenate([earlier, new], tables.NIGHTS)
    return whole.sort_by([(name, "ascending") for name in ("experiment", "at", "arm")])

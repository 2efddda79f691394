"""The leaders' expected lifts, which alone among a run's tables depend on the other experiments.

They are worked out anew each night from the rows, and so have no bearing on reuse.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from sbi_ray.core.verdict_row import VerdictRow
from sbi_ray.fleet.planning.reuse import only
from sbi_ray.inference.results.shrinkage import FEWEST_EXPERIMENTS, Effects, expected_lifts
from sbi_ray.inference.results.verdict import deciding_rows
from sbi_ray.report.tables import by_experiment
from sbi_ray.storage.reader import each_interval
from sbi_ray.storage.record import EntryRecord


def with_expected_lifts(
    verdicts: Mapping[str, VerdictRow], intervals: pa.Table, entries: Sequence[EntryRecord]
) -> list[VerdictRow]:
    """Experiments are pooled if they share an entry of the manifest and a reward."""
    large = [entry for entry in entries if len(entry.experiments) >= FEWEST_EXPERIMENTS]
    entry_of = {name: at for at, entry in enumerate(large) for name in entry.experiments}
    sound = [
        name for name, verdict in verdicts.items() if name in entry_of and not verdict.in_doubt
    ]
    pools: defaultdict[tuple[int, str], dict[str, Effects]] = defaultdict(dict)
    for rows in by_experiment(each_interval(only(intervals, sound))):
        reward, *_ = deciding_rows(rows).values()
        if effects := Effects.of(reward):
            pools[entry_of[rows[0].experiment], rows[0].metric][rows[0].experiment] = effects
    lifts: dict[str, float | None] = {}
    for pool in pools.values():
        lifts.update(zip(pool, expected_lifts(list(pool.values())), strict=True))
    return [replace(verdict, expected_lift=lifts.get(name)) for name, verdict in verdicts.items()]

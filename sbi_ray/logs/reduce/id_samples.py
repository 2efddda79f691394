"""A sample of the values of each ignored id column, with the arms that each value is in.

Each experiment keeps the values with the smallest hashes, as in `unit_samples.py`. So a value is
sampled with all of its rows or none, however the log is cut into chunks and files.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Flags, Integers
from sbi_ray.logs.detect import hints
from sbi_ray.logs.detect.layout import Layout
from sbi_ray.logs.kinds import UnitRows
from sbi_ray.logs.names import OTHER
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.reduce.cells import Cells
from sbi_ray.logs.reduce.id_hashes import hashed_ids
from sbi_ray.logs.reduce.reading_kernel import Hashes
from sbi_ray.logs.sources.source import Chunk

# Warning. Values kept for each experiment and column, at 32 bytes for each arm that they are in.
SAMPLE_SIZE = 512
# Speed. Each of these columns is read in full, which Parquet would otherwise spare.
_MOST_COLUMNS = 6


class IdSample(NamedTuple):
    """An entry for each experiment, value and arm, sorted so."""

    experiment: Integers
    hashes: Hashes
    arm: Integers
    units: Integers

    def take(self, which: Integers | Flags | slice) -> "IdSample":
        return IdSample._make(field[which] for field in self)

    def of_experiment(self, code: int) -> "IdSample":
        return self.take(slice(*np.searchsorted(self.experiment, [code, code + 1])))

    @property
    def starts_value(self) -> Flags:
        return _changes(self.experiment) | _changes(self.hashes)


class IdSampler:
    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        # A row of totals has many units under any id, even its own number, so more is asked.
        is_id = hints.names_id if isinstance(layout.kind, UnitRows) else hints.names_group
        known = set(layout.names.values())
        names = sorted(name for name in layout.others if is_id(name) and name not in known)
        names.sort(key=hints.names_group, reverse=True)
        # That option says that each row was assigned, which leaves nothing to find out.
        if options.columns.get("unit") == "":
            names = []
        self.wanted = {name: layout.others[name] for name in names[:_MOST_COLUMNS]}
        self._parts: dict[str, list[IdSample]] = {}

    def add(self, chunk: Chunk, cells: Cells, kept: Flags) -> None:
        """Take in the `kept` rows of a chunk, which has a cell for each row."""
        for name in self.wanted:
            named, hashes = hashed_ids(chunk.columns[OTHER + name])
            rows = IdSample(cells.experiment, hashes, cells.arm, cells.counts)
            wanted, parts = named & kept & (rows.units > 0), self._parts.setdefault(name, [])
            if parts:
                parts.append(rows.take(wanted & _still_wanted(rows, parts[0])))
            else:
                parts.append(merged([rows.take(wanted)]))
            # Waiting until the entries have doubled keeps the time linear.
            if sum(len(part.units) for part in parts[1:]) > len(parts[0].units):
                parts[:] = [merged(parts)]

    def samples(self) -> dict[str, IdSample]:
        return {name: merged(parts) for name, parts in self._parts.items()}


def merged(samples: Iterable[IdSample]) -> IdSample:
    """One sample of all the values in these."""
    whole = IdSample._make(map(np.concatenate, zip(*samples, strict=True)))
    if not len(whole.units):
        return whole
    whole = whole.take(np.lexsort((whole.arm, whole.hashes, whole.experiment)))
    starts = np.flatnonzero(whole.starts_value | _changes(whole.arm))
    whole = whole.take(starts)._replace(units=np.add.reduceat(whole.units, starts))
    return whole.take(_ranks(whole) < SAMPLE_SIZE)


def _still_wanted(rows: IdSample, sample: IdSample) -> Flags:
    """Which rows' hashes are small enough for a full sample. That spares sorting the others."""
    last = sample.take(_ranks(sample) == SAMPLE_SIZE - 1)
    experiments = max(rows.experiment.max(initial=0), last.experiment.max(initial=0)) + 1
    largest = np.full(experiments, np.iinfo(np.uint64).max, np.uint64)
    largest[last.experiment] = last.hashes
    return np.asarray(rows.hashes <= largest[rows.experiment])


def _ranks(sample: IdSample) -> Integers:
    """How many of its experiment's values come before each entry's."""
    values = sample.starts_value.cumsum()
    return np.asarray(values - np.maximum.accumulate(values * _changes(sample.experiment)))


def _changes(keys: Integers | Hashes) -> Flags:
    """Where a key differs from the one before, as the first does."""
    changes = np.ones(len(keys), np.bool_)
    changes[1:] = keys[1:] != keys[:-1]
    return changes

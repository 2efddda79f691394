"""Noticing that a unit has several rows, in memory that does not grow with the units.

Each experiment keeps the units whose ids have the smallest hashes, with their numbers of rows.
That is every unit of a small log, and a fair sample of a large one, however it is cut into
chunks and files: a bottom-k sketch. Each window of rows is also searched whole, which
finds one busy unit among all the others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sbi_ray.core.arrays import Integers
from sbi_ray.logs.reduce.cells import group
from sbi_ray.logs.reduce.id_hashes import hashed_ids
from sbi_ray.logs.reduce.reading_kernel import Hashes

# Units kept for each experiment, at 32 bytes each. If one unit in 1,000 has a second row in another
# window, about 8 such are sampled, so that they are all but sure to be noticed.
SAMPLE_SIZE = 8192
# A source of many experiments keeps about this many units in all, and at least the second number
# for each. They are a share of its units, so a log of many such files has a full sample again.
_IN_A_SOURCE, _FEWEST = 65_536, 64
_WINDOW_ROWS = 1 << 18
_LARGEST_HASH = 2**64 - 1
Place = tuple[int, int]  # a source and a row


class UnitSample(NamedTuple):
    """Sampled units in the order of their hashes, each with its first place and its rows."""

    hashes: Hashes
    source: Integers
    row: Integers
    rows: Integers
    repeat: tuple[Place, Place] | None = None  # a row that repeats a unit, and the earlier row
    limit: int = _LARGEST_HASH  # it holds every unit whose hash is at most this

    @property
    def repeated_share(self) -> float:
        return 1 - len(self.rows) / int(self.rows.sum())


class UnitSampler:
    """Samples one source's units, by experiment. Rows without an id are nobody's."""

    def __init__(self) -> None:
        self._window: list[tuple[Hashes, Integers, Integers]] = []
        self._samples: dict[int, UnitSample] = {}

    def add(self, ids: pa.Array, experiment: Integers, rows: Integers) -> None:
        named, hashes = hashed_ids(ids)
        if named.all():
            self._window.append((hashes, experiment, rows))
        elif named.any():
            self._window.append((hashes[named], experiment[named], rows[named]))
        if sum(len(part[0]) for part in self._window) >= _WINDOW_ROWS:
            self._search_window()

    def samples(self) -> dict[int, UnitSample]:
        self._search_window()
        return self._samples

    def _search_window(self) -> None:
        window, self._window = self._window, []
        if not any(len(part[0]) for part in window):
            return
        hashes, experiment, rows = map(np.concatenate, zip(*window, strict=True))
        experiments = int(experiment.max()) + 1
        size = min(SAMPLE_SIZE, max(_IN_A_SOURCE // experiments, _FEWEST))
        limits, may_repeat = _survey(hashes, experiment, size)
        # The first repeat may be of any unit, so until one is known all are looked at.
        searched = limits.copy()
        for code in may_repeat.tolist():
            if not (code in self._samples and self._samples[code].repeat):
                searched[code] = _LARGEST_HASH
        kept = np.flatnonzero(hashes <= searched[experiment])
        order, starts = group(experiment[kept])
        for at in np.split(kept[order], starts[1:]):
            code = int(experiment[at[0]])
            new = UnitSample(
                hashes[at], 0 * at, rows[at], np.ones_like(at), None, int(limits[code])
            )
            earlier = [self._samples[code]] if code in self._samples else []
            self._samples[code] = merged_samples([*earlier, new], size)


def _survey(hashes: Hashes, experiment: Integers, size: int) -> tuple[Hashes, Integers]:
    """For each experiment a hash that `size` of its ids reach, and those in which one may repeat.

    A hash gives up its last bits to the experiment's code, so that one plain sort serves all.
    """
    experiments = int(experiment.max()) + 1
    bits = np.uint64(max(experiments - 1, 1).bit_length())
    rest = np.uint64(64) - bits
    keys = experiment.view(np.uint64) << rest
    keys |= hashes >> bits
    keys.sort()
    again = keys[1:] == keys[:-1]
    may_repeat = np.unique(keys[1:][again] >> rest).astype(np.int64)
    distinct = keys[np.append(True, ~again)] if len(may_repeat) else keys
    firsts = np.searchsorted(distinct, np.arange(experiments, dtype=np.uint64) << rest)
    limits = np.full(experiments, _LARGEST_HASH, np.uint64)
    full = np.diff(firsts, append=len(distinct)) > size
    limits[full] = (distinct[firsts[full] + size - 1] << bits) | ((np.uint64(1) << bits) - 1)
    return limits, may_repeat


def merged_samples(samples: Sequence[UnitSample], size: int | None = None) -> UnitSample:
    """One sample of all the units in these, which come in the log's order."""
    hashes, source, row, rows = (np.concatenate([one[at] for one in samples]) for at in range(4))
    order = np.argsort(hashes, kind="stable")
    is_first = np.concatenate(([True], hashes[order][1:] != hashes[order][:-1]))
    repeats = [sample.repeat for sample in samples if sample.repeat]
    if len(later := np.flatnonzero(~is_first)):
        at = later[np.lexsort((row[order[later]], source[order[later]]))[0]]
        again, before = ((int(source[i]), int(row[i])) for i in order[[at, at - 1]])
        repeats.append((again, before))
    starts, size = np.flatnonzero(is_first), size or SAMPLE_SIZE
    distinct, limit = hashes[order[starts]], min(sample.limit for sample in samples)
    if len(distinct) > size:
        limit = min(limit, int(distinct[size - 1]))
    count = np.searchsorted(distinct, np.uint64(limit), "right")
    kept, rows = order[starts[:count]], np.add.reduceat(rows[order], starts)[:count].copy()
    repeat = min(repeats, default=None)
    return UnitSample(hashes[kept], source[kept], row[kept], rows, repeat, limit)


def from_source(sample: UnitSample, source: int) -> UnitSample:
    """The sample with its places in this source, by the source's position in the log."""
    repeat = sample.repeat and ((source, sample.repeat[0][1]), (source, sample.repeat[1][1]))
    return sample._replace(source=np.full_like(sample.source, source), repeat=repeat)

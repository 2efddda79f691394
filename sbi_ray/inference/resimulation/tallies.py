"""The units of work and of evidence, as arrays that are cheap to ship and to add up.

A probe asks for trajectories `first` to `first + simulations` under one null. A tally counts,
for one null and scenario, where the simulated statistics fell against the observed one.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbi_ray.core.arrays import Floats

Probes: TypeAlias = NDArray[np.void]
Tallies: TypeAlias = NDArray[np.void]

COUNTS = ("simulations", "usable", "at_or_below", "at_or_above")
PROBE = np.dtype([("question", "i8"), ("null", "f8"), ("first", "i8"), ("simulations", "i8")])
TALLY = np.dtype(
    [
        ("question", "i8"),
        ("null", "f8"),
        ("scenario", "i8"),
        ("first", "i8"),
        *((name, "i8") for name in COUNTS),
    ]
)
NO_TALLIES: Tallies = np.empty(0, TALLY)


def merge(parts: Iterable[Tallies]) -> Tallies:
    """One row for each question, null and scenario, in that order."""
    rows = np.concatenate([NO_TALLIES, *parts])
    if not len(rows):
        return rows
    keys = np.array([rows["scenario"], rows["null"], rows["question"]])
    order = np.lexsort(keys)
    rows, keys = rows[order], keys[:, order]
    firsts = np.flatnonzero(np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)))
    merged = rows[firsts]
    merged["first"] = 0
    for name in COUNTS:
        merged[name] = np.add.reduceat(rows[name], firsts)
    return merged


def without_done(probes: Probes, done: Tallies) -> tuple[Probes, Tallies]:
    """What is left of `probes` after unmerged tallies, and those of the tallies that count.

    The tallies may repeat or overlap, as when two runs cut the same probes differently.
    """
    if not len(done):
        return probes, done
    pieces: defaultdict[tuple[int, float], dict[tuple[int, int], dict[int, int]]] = defaultdict(
        dict
    )
    columns = done[["question", "null", "first", "simulations", "scenario"]].tolist()
    for row, (question, null, first, simulations, scenario) in enumerate(columns):
        pieces[question, null].setdefault((first, first + simulations), {})[scenario] = row
    left, used = [], list[int]()
    for question, null, reached, simulations in probes.tolist():
        end = reached + simulations
        for (first, last), rows in sorted(pieces[question, null].items()):
            if reached <= first and last <= end:
                left.append((question, null, reached, first - reached))
                used += rows.values()
                reached = last
        left.append((question, null, reached, end - reached))
    return np.array([probe for probe in left if probe[3]], PROBE), done[np.array(used, np.int64)]


def tails(tallies: Tallies) -> tuple[Floats, Floats]:
    """The lower and upper tail probabilities. The real experiment counts as one more draw."""
    draws = tallies["usable"] + 1
    return (tallies["at_or_below"] + 1) / draws, (tallies["at_or_above"] + 1) / draws

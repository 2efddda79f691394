"""The sizes past which a log is refused, or its units are merged into runs.

The limits on arms, batches and cells protect memory, and catch a column of ids that was taken for
arms or batches. No result depends on them. Each is far beyond any real experiment.
"""

import numpy as np
from numpy.typing import ArrayLike

from sbi_ray.core.arrays import Integers
from sbi_ray.errors import InputError

MAX_ARMS = 1_000
MAX_SEGMENTS = 30  # of --by; more would show little but chance
MAX_BATCHES = 1_000_000
# A table by period and arm then takes at most 160 MB.
MAX_CELLS = 20_000_000
# Well below 2**53, so that counts stay exact as doubles.
MAX_UNITS = 10**12
# Of an outcome. Its square, summed over MAX_UNITS, is still a finite double.
MAX_MAGNITUDE = 1e140

# A log without batches keeps a period for each unit, up to this many periods and cells. Beyond
# that, consecutive units are merged into runs. Memory rests on these, and so does how finely the
# design can be replayed: a slice of time is under a 100,000th of a log of few arms.
MAX_RUNS = 250_000
MAX_RUN_CELLS = 2_000_000
# Runs of rows cannot be replayed, and only place the stretches, so far fewer of them will do.
MAX_LONG_RUNS = 8192


def check_size(place: str, *, arms: ArrayLike, batches: ArrayLike, units: ArrayLike) -> None:
    """Refuse if any experiment is too large; the sizes are one number per experiment."""
    for sizes, limit, what, remedy in (
        (arms, MAX_ARMS, "arms", "Check that the arm column holds arms, not unit ids."),
        (batches, MAX_BATCHES, "batches", "Give a longer --period, or --column batch= instead."),
        (np.multiply(arms, batches), MAX_CELLS, "batches times arms", "Check those columns."),
        (units, MAX_UNITS, "units", "Check the counts."),
    ):
        if np.max(sizes, initial=0) > limit:
            raise InputError(f"{place}: an experiment has more than {limit:,} {what}. {remedy}")


def most_runs(arms: ArrayLike) -> Integers:
    """How many periods a log without batches may keep, given its number of arms."""
    return np.asarray(np.minimum(MAX_RUNS, MAX_RUN_CELLS // np.maximum(arms, 1)), dtype=np.int64)


def run_length(units: ArrayLike, arms: ArrayLike) -> Integers:
    """The least power of two that cuts a log without batches into few enough runs of units."""
    most = most_runs(arms)
    most = np.where(np.greater(units, most), np.minimum(most, MAX_LONG_RUNS), most)
    doublings = np.ceil(np.log2(np.maximum(np.divide(units, most), 1)))
    return np.asarray(2**doublings, dtype=np.int64)

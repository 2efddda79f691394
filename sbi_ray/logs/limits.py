"""The sizes past which a log is refused, or its units are merged into runs."""

import numpy as np
from numpy.typing import ArrayLike

from sbi_ray.core.arrays import Integers
from sbi_ray.errors import InputError

MAX_ARMS = 1_000
MAX_BATCHES = 1_000_000
MAX_CELLS = 20_000_000
MAX_UNITS = 10**12
# Its square, summed over MAX_UNITS, is still a finite double.
MAX_MAGNITUDE = 1e140

MAX_RUNS = 250_000
MAX_RUN_CELLS = 2_000_000


def check_size(place: str, *, arms: ArrayLike, batches: ArrayLike, units: ArrayLike) -> None:
    """Refuse if any experiment is too large; the sizes are one number per experiment."""
    for sizes, limit, what, remedy in (
        (arms, MAX_ARMS, "arms", "Check that the arm column holds arms, not unit ids."),
        (batches, MAX_BATCHES, "batches", "Give a longer --period, or ignore the batch column."),
        (np.multiply(arms, batches), MAX_CELLS, "batches times arms", "Check those columns."),
        (units, MAX_UNITS, "units", "Check the counts."),
    ):
        if np.max(sizes, initial=0) > limit:
            raise InputError(f"{place}: an experiment has more than {limit:,} {what}. {remedy}")


def most_runs(arms: ArrayLike) -> Integers:
    return np.asarray(np.minimum(MAX_RUNS, MAX_RUN_CELLS // np.maximum(arms, 1)), dtype=np.int64)


def run_length(units: ArrayLike, arms: ArrayLike) -> Integers:
    """The least power of two that cuts a log without batches into few enough runs of units."""
    doublings = np.ceil(np.log2(np.maximum(np.divide(units, most_runs(arms)), 1)))
    return np.asarray(2**doublings, dtype=np.int64)

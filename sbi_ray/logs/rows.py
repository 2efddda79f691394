"""Turning each kind of row into totals, and refusing totals that no outcomes could give."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbi_ray.experiment import Floats, Integers
from sbi_ray.logs import values
from sbi_ray.logs.cells import binary_deviations
from sbi_ray.logs.chunk import Chunk
from sbi_ray.logs.limits import MAX_MAGNITUDE

_EPSILON = float(np.finfo(np.float64).eps)
# Totals printed with few digits can disagree by this share and still be honest.
_PRINTING_ERROR = 1e-4


class RowTotals(NamedTuple):
    """The last fields of `Cells`, with an entry per row."""

    counts: Integers
    origin: Floats
    excess: Floats
    squared_deviations: Floats
    rounding: Floats
    binary: NDArray[np.bool_]


def row_totals(chunk: Chunk) -> RowTotals:
    readers = {"outcome": _units, "successes": _successes, "sum": _sums, "mean": _means}
    return next(read(chunk) for role, read in readers.items() if role in chunk.columns)


def _units(chunk: Chunk) -> RowTotals:
    outcomes = values.numbers(chunk, "outcome")
    zeros = np.zeros_like(outcomes)
    binary = (outcomes == 0) | (outcomes == 1)
    return RowTotals(np.ones(len(outcomes), np.int64), outcomes, zeros, zeros, zeros, binary)


def _successes(chunk: Chunk) -> RowTotals:
    trials = values.counts(chunk, "trials")
    successes = values.counts(chunk, "successes", needed=trials > 0).astype(np.float64)
    chunk.refuse(successes > trials, "successes", "is more than the trials. Correct the counts.")
    zeros = np.zeros_like(successes)
    deviations = binary_deviations(trials, successes)
    return RowTotals(trials, zeros, successes, deviations, zeros, np.ones(len(trials), np.bool_))


def _sums(chunk: Chunk) -> RowTotals:
    n = values.counts(chunk, "n")
    sums = values.numbers(chunk, "sum", needed=n > 0)
    squares = values.numbers(chunk, "sum_squares", needed=n > 0, limit=MAX_MAGNITUDE**2)
    chunk.refuse((n == 0) & (sums != 0), "sum", "is impossible with n = 0. Correct the row.")
    means = sums / np.maximum(n, 1)
    deviations = squares - sums * means
    # A single outcome has no deviation, and no outcomes have a negative one.
    discrepancy = np.where(n <= 1, np.abs(deviations), np.maximum(-deviations, 0))
    chunk.refuse(
        discrepancy > _PRINTING_ERROR * squares,
        "sum_squares",
        "is impossible with this n and sum. Give the sum of each outcome's square, in full, "
        "or the columns n, mean and sd.",
    )
    binary = (sums == squares) & (sums % 1 == 0) & (sums <= n)
    # Adding up n squares, then printing 15 digits, costs about this much.
    rounding = np.maximum(_EPSILON * (32 + np.sqrt(n)) * squares, discrepancy)
    deviations = np.where((deviations > rounding) & (n > 1), deviations, 0)
    # Short binary fractions, such as 5 or 2.5, are squared and added with no rounding at all.
    constant = (squares == sums * means) & (means * 256 % 1 == 0) & (squares < 2**53)
    rounding[binary | constant | (n <= 1)] = 0
    return RowTotals(n, means, sums - n * means, deviations, rounding, binary)


def _means(chunk: Chunk) -> RowTotals:
    n = values.counts(chunk, "n")
    means = values.numbers(chunk, "mean", needed=n > 0)
    sd = values.numbers(chunk, "sd", needed=n > 1)
    chunk.refuse(sd < 0, "sd", "is negative. Correct it.")
    chunk.refuse((n == 1) & (sd > 0), "sd", "is impossible with n = 1. Make it 0 or empty.")
    deviations = np.maximum(n - 1, 0) * sd**2
    successes = np.clip(np.rint(n * means), 0, n)
    binary = np.isclose(n * means, successes, rtol=1e-13, atol=0) & np.isclose(
        deviations, binary_deviations(n, successes), rtol=1e-12, atol=0
    )
    zeros = np.zeros_like(means)
    return RowTotals(n, means, zeros, deviations, zeros, binary)

"""Tallies: how many simulated statistics fell on each side of the log's, at each null.

From B trajectories drawn at a null, a tail probability is (1 + the count in it) / (B + 1), the
usual Monte Carlo p-value (see Phipson and Smyth, 2010).

A reweighted sample estimates a tail p with some variance v. It is counted as the number of direct
trajectories that would be as precise, about p (1 - p) / v, and that number takes the place of B.
The limits put on it are our own; the constants below give them.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.inference.testing.probes import COUNTS, WEIGHTS, Sums, changes
from sbi_ray.simulation.weighing_kernel import ONE

Tallies: TypeAlias = NDArray[np.void]

PLAIN = ("simulations", *COUNTS)
WEIGHTED = ("effective_simulations", "weighted_at_or_below", "weighted_at_or_above", "tail_error")
TALLY = np.dtype(
    [
        ("question", "i8"),
        ("null", "f8"),
        ("scenario", "i8"),
        *((name, "i8") for name in PLAIN),
        *((name, "f8") for name in WEIGHTED),  # NaN where nothing is weighted
    ]
)
NO_TALLIES: Tallies = np.empty(0, TALLY)

# Precision: a tail is worth at most this many times the effective size of all the weights at its
# null, because a sample cannot show the error of trajectories that it never met. A larger value
# saves simulation but trusts the weights further. It is a judgement, which the calibration study
# holds to by comparing with direct simulation.
MOST_GAIN = 24
# Precision: where more than this share of the weight has no statistic, no gain is allowed, since
# dividing by the rest adds an error of its own. The value is a judgement.
_MOSTLY_USABLE = 0.1
# Precision: one unseen trajectory is assumed to lie in the tail, this many times lighter than the
# heaviest that came near it. So an empty tail is not taken as exact. The value is a judgement.
_UNSEEN_LIGHTER_BY = 3


def merged(sums: Sums) -> Sums:
    """The sums added up to one row for each question, null, scenario and sample, in that order."""
    if not len(sums):
        return sums
    keys = ("sample", "scenario", "null", "question")
    sums = sums.take(np.lexsort([sums[name] for name in keys]))  # indexing records is far slower
    firsts = np.flatnonzero(changes(sums, *keys))
    rows = sums.take(firsts)
    rows["first"] = 0
    if len(firsts) < len(sums):
        for name in (*PLAIN, *WEIGHTS):
            rows[name] = np.add.reduceat(sums[name], firsts)
        rows["heaviest"] = np.maximum.reduceat(sums["heaviest"], firsts)
    return rows


def settled(sums: Sums) -> Tallies:
    """One tally for each question, null and scenario, from the sums of whole rounds.

    It does not matter how the rounds were cut into pieces, or in which order those came back.
    """
    if not len(sums):
        return NO_TALLIES
    rows = merged(sums)
    firsts = np.flatnonzero(changes(rows, "question", "null", "scenario"))
    tallies = np.empty(len(firsts), TALLY)
    for name in ("question", "null", "scenario"):
        tallies[name] = rows[name][firsts]
    for name in PLAIN:
        tallies[name] = np.add.reduceat(rows[name], firsts, dtype=np.int64)
    effective, below, above, noise = np.add.reduceat(_as_direct_draws(rows), firsts, axis=1)
    weighted = (effective, below, above, np.sqrt(noise) / np.maximum(effective, 1))
    for name, values in zip(WEIGHTED, weighted, strict=True):
        tallies[name] = np.where(rows["sample"][firsts], values, np.nan)
    return tallies


def _as_direct_draws(rows: Sums) -> Floats:
    """Each sample's evidence at a null as counts of direct draws, which add up over samples.

    The four rows are the number of draws that it is worth, how many of them lie in the lower and in
    the upper tail, and the variance of such a count.
    """
    weight, unusable, tail, tied, squares, noise, heaviest = (
        rows[name] / ONE for name in (*WEIGHTS, "heaviest")
    )
    usable = np.maximum(1 - unusable, 1e-9)
    summed_tail = np.clip(rows["expected"] + tail / usable, 0, 1)
    other_tail = np.clip(1 - summed_tail + tied / usable, 0, 1)
    variance, unseen = noise / usable**2, heaviest / usable / _UNSEEN_LIGHTER_BY
    # Kish's effective size, 1 / Σw², or less if the weights miss their expected sum of 1 by more.
    covering = usable / np.maximum(np.maximum(squares, (1 - weight) ** 2), 1e-12)
    most = covering * np.where(unusable > _MOSTLY_USABLE, 1, MOST_GAIN)
    doubt = variance + unseen**2
    worth = (summed_tail + unseen) * (1 - summed_tail + unseen) / np.where(doubt > 0, doubt, 1)
    effective = np.maximum(np.where(doubt > 0, np.minimum(worth, most), most), rows["usable"])
    below, above = np.where(rows["side"] < 0, (summed_tail, other_tail), (other_tail, summed_tail))
    return np.array([effective, effective * below, effective * above, effective**2 * variance])


def tails(tallies: Tallies) -> tuple[Floats, Floats]:
    """The lower and upper tail probabilities. The real experiment counts as one more draw."""
    plain = np.isnan(tallies[WEIGHTED[0]])
    draws, below, above = (
        np.where(plain, tallies[count], tallies[weighted]) + 1
        for count, weighted in zip(COUNTS, WEIGHTED, strict=False)
    )
    return below / draws, above / draws


def worth(tallies: Tallies) -> Integers:
    """The number of direct trajectories that each tally is as precise as."""
    return np.asarray(np.fmax(tallies[WEIGHTED[0]], tallies["simulations"]), np.int64)

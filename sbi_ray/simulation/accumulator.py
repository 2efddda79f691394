"""The drift-adjusted estimates of simulated trajectories, without keeping their history.

The formulas of `inference.model.drift.score` are sums over stretches. So `score_kernel` adds each
stretch's totals to a small matrix for each trajectory, and eliminating that matrix at the end
leaves the corrections and their covariances.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.core.totals import Totals
from sbi_ray.numerics.buffers import zeros
from sbi_ray.numerics.lanes import LANES
from sbi_ray.simulation import score_kernel
from sbi_ray.simulation.weighing_kernel import EXPOSURES

# Speed: gathering several stretches at once keeps a group's matrix in the processor's cache.
_STRETCHES_AT_ONCE = 8


class Cells(NamedTuple):
    """What is the same in every trajectory."""

    means: Floats  # (stretches, guesses, arms)
    slopes: Floats  # (stretches, arms)
    gains: Floats
    # Of shape (stretches, arms, factors). The first multiplies a cell's surplus, and the others its
    # units: the second for COUNT, the next few for the EXPOSURES, and any more for `moments` alone.
    factors: Floats
    ridges: Floats  # for each arm
    exposures: int  # their number


class ScoreAccumulator:
    """Gives the `values` and `covariances` of `Readings`, but for SPREAD and SURPRISES.

    The engine calls it after each stretch and then finishes it, or else hands its `scores` to a
    kernel. `focus` and `guesses` have a row for each group.
    """

    def __init__(
        self, cells: Cells, columns: tuple[int, ...], focus: Integers, guesses: Integers
    ) -> None:
        self._cells, self._focus, self._guesses = cells, focus, guesses.astype(np.int64)
        self._arms, (groups, places) = len(cells.ridges), focus.shape
        self._free = list(columns[: self._arms - 1])
        self.values = np.zeros((places, EXPOSURES + cells.exposures, groups, LANES))
        self.covariances = np.empty((places * (places + 1) // 2, groups, LANES))
        self._done = self._waiting = 0

    def scores(self, rows: int = 1) -> score_kernel.Scores:
        """Empty ones, with so many rows of sums."""
        cells, free, (groups, places) = self._cells, self._free, self._focus.shape
        size, column_of = len(free) + places + 1, np.full(self._arms, len(free))
        column_of[free] = range(len(free))
        return score_kernel.Scores(
            *cells[:4],
            self._guesses,
            column_of,
            self._focus,
            cells.ridges[free],
            work=zeros(1, size * LANES, np.float64),
            matrices=zeros(rows, size * (size + 1) // 2 * LANES, np.float64),
            moments=zeros(rows, places * (cells.factors.shape[2] + 1) * LANES, np.float64),
            values=self.values.reshape(places * self.values.shape[1], groups * LANES),
            covariances=self.covariances.reshape(len(self.covariances), groups * LANES),
        )

    @cached_property
    def _of_all(self) -> score_kernel.Scores:
        return self.scores(len(self._focus))

    @cached_property
    def _totals(self) -> Floats:
        """The counts and the sums: before the stretches that wait, and after each."""
        totals = np.empty((2, _STRETCHES_AT_ONCE + 1, self._arms, len(self._focus) * LANES))
        totals[:, 0] = 0
        return totals

    def __call__(self, stretch: int, totals: Totals) -> None:
        self._waiting += 1
        self._totals[0, self._waiting], self._totals[1, self._waiting] = totals[:2]
        if self._waiting == _STRETCHES_AT_ONCE:
            self._gather()
            self._totals[:, 0] = self._totals[:, -1]

    def _gather(self) -> None:
        first, self._done, self._waiting = self._done, self._done + self._waiting, 0
        counts, sums = self._totals.reshape(2, -1, self._totals.shape[-1])
        room = zeros(2 * self._arms, LANES, np.float64).reshape(2, -1, LANES)
        score_kernel.add_stretches(self._of_all, (first, self._done), counts, sums, room)

    def finish(self, totals: Totals) -> None:
        """`totals` are those at the end."""
        self._gather()
        score_kernel.read_out(self._of_all, totals.counts.sum(axis=0, keepdims=True))

    @property
    def moments(self) -> Floats:
        """After `finish`. The shape is (moments, places in the focus, groups, LANES)."""
        assert self._done, "a kernel that is handed the scores keeps no moments"
        return self._of_all.moments.reshape(*self._focus.shape, -1, LANES).transpose(2, 1, 0, 3)


# For a kernel that is given no accumulator. It has no group.
NO_SCORES = ScoreAccumulator(
    Cells(
        np.empty((0, 1, 1)), np.empty((0, 1)), np.empty((0, 1)), np.empty((0, 1, 1)), np.empty(1), 0
    ),
    (),
    np.empty((0, 1), np.int64),
    np.empty(0, np.int64),
).scores()

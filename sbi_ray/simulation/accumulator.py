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

# Speed: gathering several stretches at once keeps a group's matrix in the processor's cache.
_STRETCHES_AT_ONCE = 8


class Cells(NamedTuple):
    """What is the same in every trajectory. Arrays begin with the stretch."""

    means: Floats  # (stretches, guesses, arms)
    slopes: Floats
    gains: Floats
    factors: Floats  # (stretches, arms, moments), as in `score_kernel.Scores`


class ScoreAccumulator:
    """The engine calls it after each stretch, or has a kernel add to its `scores`.

    `focus` and `guesses` have a row for each group.
    """

    def __init__(
        self, cells: Cells, columns: tuple[int, ...], focus: Integers, guesses: Integers
    ) -> None:
        arms, (groups, places) = cells.slopes.shape[1], focus.shape
        self._free = list(columns[: arms - 1])
        column_of = np.full(arms, len(self._free))
        column_of[self._free] = range(len(self._free))
        size = len(self._free) + places + 1
        self.scores = score_kernel.Scores(
            *cells,
            guesses.astype(np.int64),
            column_of,
            focus,
            work=zeros(1, size * LANES, np.float64),
            matrices=zeros(groups, size * (size + 1) // 2 * LANES, np.float64),
            moments=zeros(groups, places * (cells.factors.shape[2] + 1) * LANES, np.float64),
        )
        self._done = self._waiting = 0

    @cached_property
    def _totals(self) -> Floats:
        """The counts and the sums: before the stretches that wait, and after each."""
        arms, trajectories = len(self.scores.column_of), len(self.scores.guesses) * LANES
        totals = np.empty((2, _STRETCHES_AT_ONCE + 1, arms, trajectories))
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
        room = zeros(2 * len(self.scores.column_of), LANES, np.float64).reshape(2, -1, LANES)
        score_kernel.add_stretches(self.scores, (first, self._done), counts, sums, room)

    def finish(self, ridges: Floats, units: Floats, values: Floats) -> Floats:
        """Fill in the `values` of some `Readings`, and return their covariances.

        `ridges` has a value for each arm, and `units` for each trajectory.
        """
        if self._waiting:
            self._gather()
        pairs, size = len(values) * (len(values) + 1) // 2, len(units)
        covariances, rows = np.empty((pairs, size)), values.reshape(-1, size)
        score_kernel.read_out(self.scores, ridges[self._free], units[None], rows, covariances)
        return covariances.reshape(pairs, -1, LANES)

    @property
    def moments(self) -> Floats:
        """Once finished. The shape is (places in the focus, moments, groups, LANES)."""
        groups, places = self.scores.focus.shape
        return self.scores.moments.reshape(groups, places, -1, LANES).transpose(1, 2, 0, 3)


# For a kernel that is given no accumulator. It has no group.
NO_SCORES = ScoreAccumulator(
    Cells(np.empty((0, 1, 1)), np.empty((0, 1)), np.empty((0, 1)), np.empty((0, 1, 1))),
    (),
    np.empty((0, 1), np.int64),
    np.empty(0, np.int64),
).scores

"""The adjusted score of simulated trajectories, in memory that does not grow with their length."""

import numpy as np

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.core.totals import Totals
from sbi_ray.inference.drift.score import FEWEST_UNITS, ridges
from sbi_ray.inference.drift.weighting import Weighting
from sbi_ray.inference.estimands import Estimand
from sbi_ray.numerics.buffers import zeros
from sbi_ray.numerics.lanes import LANES
from sbi_ray.simulation import score_kernel
from sbi_ray.simulation.families import Binary
from sbi_ray.simulation.scenario import Scenario

# The work grows with the square of this. Beyond it, the least pulled rivals share one effect:
# together they say little about the baselines that the others have not said.
MOST_COLUMNS = 10


def columns_of(target: Estimand, counts: Floats) -> Integers:
    """Each arm's column: the target's arms first, then the rivals from the most pulled down."""
    rivals = [arm for arm in np.argsort(-counts, kind="stable") if arm not in target.arms]
    return np.minimum(np.argsort([*target.arms, *rivals]), MOST_COLUMNS - 1)


class ScoreAccumulator:
    """The engine calls it after each stretch. Scenario and contrasts have a row for each group."""

    def __init__(
        self,
        target: Estimand,
        contrasts: Floats,
        columns: Integers,
        scenario: Scenario,
        weighting: Weighting,
    ) -> None:
        assert scenario.drift
        self._target, self._columns, self._scenario = target, columns, scenario
        self._weighting, means = weighting, scenario.drift.means
        slopes = weighting.slopes(means)
        self._cells = (means, slopes, slopes / weighting.variances(means))
        self._contrast, width, groups = (
            np.array(contrasts, order="C"),
            columns.max() + 1,
            len(contrasts),
        )
        self._work = zeros(width, 3 * LANES, np.float64)
        self._state = zeros(groups, score_kernel.slots(len(columns), width) * LANES, np.float64)
        moments = 0 if isinstance(scenario.family, Binary) else 3 * len(target.arms)
        self._moments = zeros(groups, moments * LANES, np.float64)

    def __call__(self, stretch: int, totals: Totals) -> None:
        means, slopes, gains = (values[stretch] for values in self._cells)
        score_kernel.add_stretch(
            totals.counts,
            totals.sums,
            self._scenario.means,
            means,
            slopes,
            gains,
            self._contrast,
            self._columns,
            self._work,
            self._state,
            self._moments,
        )

    def scores(self, units: Floats) -> tuple[Floats, Flags]:
        """Each trajectory's standardised score, and whether its arms shared enough stretches."""
        means, weighting = self._scenario.means, self._weighting
        variances = weighting.variances(means)
        by_column = np.argsort(self._columns, kind="stable")[: len(self._work) - 1]
        ridge = ridges((weighting.slopes(means) ** 2 / variances)[:, None], units.max())
        excess, variance = np.empty((2, len(means), LANES))
        ridge = np.ascontiguousarray(ridge[:, by_column])
        score_kernel.solve(self._state, len(self._columns), ridge, excess, variance)
        own = self._contrast**2 * variances[:, self._target.arms]
        most = own.sum(axis=1, keepdims=True) / FEWEST_UNITS
        return excess / np.sqrt(np.maximum(variance, 1e-300)), variance <= most * units**2

    def about_drift(self, totals: Totals) -> tuple[Floats, Floats]:
        """For the target's arms: the spread about the drifting mean, and that mean's average."""
        moments = self._moments.reshape(len(self._moments), -1, 3, LANES).transpose(2, 1, 0, 3)
        shifts, squared_shifts, products = moments
        averages = self._scenario.means[:, self._target.arms].T[..., None]
        shift = shifts / np.maximum(totals.counts, 1)
        surplus = totals.sums - totals.counts * averages - shifts
        explained = 2 * (products - shift * surplus) + squared_shifts - shift * shifts
        return totals.squared_deviations - explained, averages + shift

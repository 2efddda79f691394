"""The correlation of normal scores that gives two made-up metrics a wanted correlation."""

from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.histogram import Histogram
from sbi_ray.simulation.copula import Column
from sbi_ray.simulation.made_up import Setup
from sbi_ray.simulation.outcomes import Bernoulli, Gaussian
from sbi_ray.simulation.shapes import Bell, Rate, Shape, Tabled

_SCORES = np.linspace(-5, 5, 500)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


class Match(NamedTuple):
    of_scores: float
    reached: float  # the metrics' own correlation, which their shapes may keep short of the aim


def reward_column(setup: Setup) -> Column:
    """The reward's distribution, up to its origin and scale."""
    outcomes, means = setup.truth.family.outcomes(setup.truth.means), setup.truth.means
    shape: Shape
    if isinstance(outcomes, Bernoulli):
        shape, means = Rate(), outcomes.rates
    elif isinstance(outcomes, Gaussian):
        shape = Bell(outcomes.sds[0])
    else:
        values = outcomes.values * outcomes.scales[0, :, None]
        shape = Tabled(tuple(map(Histogram.of, values, outcomes.weights[0])))
    return Column(setup.reward_name, shape, means)


def match(first: Column, second: Column, wanted: float) -> Match:
    """For the correlation within arms, taken over all arms alike."""
    one, other = _standardised(first), _standardised(second)
    if not (wanted and one.any() and other.any()):
        return Match(0.0, 0.0)
    products = _WEIGHTS[:, None] * (one.T @ other)

    def reached(of_scores: float) -> float:
        squares = (_SCORES - of_scores * _SCORES[:, None]) ** 2
        chances = np.exp(-np.minimum(squares / (2 * (1 - of_scores**2) + 1e-12), 50))
        return float(((products * chances).sum(axis=1) / chances.sum(axis=1)).sum())

    near, far = 0.0, float(np.sign(wanted))
    if abs(most := reached(far)) <= abs(wanted) + 1e-9:
        return Match(far, most)
    for _ in range(12):
        middle = (near + far) / 2
        near, far = (middle, far) if abs(reached(middle)) < abs(wanted) else (near, middle)
    return Match((near + far) / 2, wanted)


def _standardised(column: Column) -> Floats:
    """Each arm's values at the scores, about its mean and over all arms' spread."""
    means = column.means.mean(axis=0)
    arms = np.repeat(np.arange(len(means)), len(_SCORES))
    values = column.shape.values(np.tile(_SCORES, len(means)), arms, means[arms])
    values = values.reshape(len(means), -1)
    values = values - values[:, :1]  # so that a constant leaves no rounding error
    values -= (values @ _WEIGHTS)[:, None]
    return np.asarray(values / (np.sqrt((values**2 @ _WEIGHTS).sum()) or 1))

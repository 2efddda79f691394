"""The test statistic, for the log and for simulated trajectories alike.

A null says that Σ cₐ μₐ is some offset, where μₐ are the means of the target's arms. With mₐ an
arm's estimate, nₐ its units and Vₐ the variance of one outcome, the statistic is

    (Σ cₐ mₐ - offset) / √(Σ cₐ² Vₐ / nₐ).

Under drift, each mₐ gains the adjustment of `model.drift.score`, and the variance grows by what
that adjustment costs. Cho, Bibaut and Kallus (2025) use the numerator alone.

`simulation.weighing_kernel.weigh` is the one other copy of this formula. Change both together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.inference.model.drift.score import FEWEST_UNITS
from sbi_ray.simulation.weighing_kernel import ADJUSTMENT, COUNT, ESTIMATE, SPREAD, VARIANCE

_PAIRS = (np.tril_indices(1), np.tril_indices(2))


class Readings(NamedTuple):
    """What each trajectory showed for the arms in its *focus*, the few that tests ask about.

    The fields of `values`, for each arm:

    COUNT       its units; under drift, each counted by how strongly the arm then answered to it
    ESTIMATE    its mean, less the course's reference, with the course's drift taken as known
    SPREAD      the variance of one outcome, as estimated from this trajectory
    SURPRISES   how many more of the rarer binary outcome it has than the log
    SURPLUS     its outcomes' sum, less what the reference would give; for the likelihood
    EXPOSURES   its units, shared among a few stretches; for the likelihood
    ADJUSTMENT  under drift: how far estimating the drift from this trajectory moves ESTIMATE
    VARIANCE    under drift: that of the estimate so adjusted
    """

    values: Floats  # (places in the focus, fields, groups, trajectories in a group)
    covariances: Floats  # under drift, of the focus's pairs (0, 0), (1, 0), (1, 1), (2, 0), ...

    def of_arms(self, arms: Integers) -> "Readings":
        """From the log's readings of all arms: a group for each row of one or two `arms`."""
        values = self.values[arms.T, :, 0].swapaxes(1, 2)
        if not len(self.covariances):
            return Readings(values, self.covariances)
        rows, columns = (arms.T[places] for places in _PAIRS[len(arms.T) - 1])
        later = np.maximum(rows, columns)
        pairs = later * (later + 1) // 2 + np.minimum(rows, columns)
        return Readings(values, self.covariances[pairs, 0])


class Hypotheses(NamedTuple):
    """Nulls about one target, or about several that have as many arms."""

    arms: Integers  # (nulls, the target's arms)
    means: Floats  # the reward's, of those arms, as they are simulated
    nulls: Floats
    contrasts: Floats  # (the target's arms, nulls)
    offsets: Floats

    @classmethod
    def joined(cls, parts: "Sequence[Hypotheses]") -> "Hypotheses":
        axes = (int(name == "contrasts") for name in cls._fields)
        return cls(*map(np.concatenate, zip(*parts, strict=True), axes))


class Adjusting(NamedTuple):
    """How the adjustments for drift enter a statistic. Arrays are (the target's arms, nulls)."""

    # How strongly each arm answers to drift under each null, over how it does at the reference.
    sensitivities: Floats
    assumed: Floats  # each arm's variance of one outcome, as the readings' covariances have it
    # Whether variances move with the means, as rates' do. A far null may then blow up one arm's
    # noise in the baselines, so the cost of adjusting grows as the fastest-growing variance does.
    moving: bool


class Statistic(NamedTuple):
    """The formula's constants under some nulls. Arrays are (the target's arms, nulls)."""

    contrasts: Floats
    offsets: Floats  # less the course's reference, as the estimates are
    spreads: Floats | None  # the variances of one outcome; None for each trajectory's estimate
    adjusting: Adjusting | None

    def parts(self, readings: Readings, places: list[int]) -> tuple[Floats, Floats, Flags]:
        """The numerator, the denominator, and whether they exist, for the arms at `places`.

        The readings have a group for each null.
        """
        values = readings.values[places].swapaxes(0, 1)
        contrasts = self.contrasts[..., None]
        excess = (contrasts * values[ESTIMATE]).sum(axis=0) - self.offsets[:, None]
        shares = contrasts**2 / np.maximum(values[COUNT], 1)
        spreads = values[SPREAD] if self.spreads is None else self.spreads[..., None]
        variance, usable = (shares * spreads).sum(axis=0), values[COUNT].min(axis=0) > 0
        if self.adjusting:
            weights = contrasts * self.adjusting.sensitivities[..., None]
            assumed = self.adjusting.assumed[..., None]
            excess = excess + (weights * values[ADJUSTMENT]).sum(axis=0)
            # A larger variance than this means that the arms shared no stretch.
            largest = (contrasts**2 * assumed).sum(axis=0) / FEWEST_UNITS
            usable = usable & (_adjusted_variance(contrasts, readings, places) <= largest)
            adjusted = _adjusted_variance(weights, readings, places)
            plain = (weights**2 * assumed / np.maximum(values[COUNT], 1)).sum(axis=0)
            if self.adjusting.moving:
                growth = np.maximum((spreads / assumed).max(axis=0), 1)
                variance = variance + np.maximum(adjusted - plain, 0) * growth
            else:
                variance = variance * adjusted / plain
        return excess, np.sqrt(np.maximum(variance, 1e-300)), usable


def _adjusted_variance(weights: Floats, readings: Readings, places: list[int]) -> Floats:
    """The variance of this weighted sum of the arms' adjusted estimates."""
    variance = (weights**2 * readings.values[places, VARIANCE]).sum(axis=0)
    if len(places) == 1:
        return np.asarray(variance)
    covariance = readings.covariances[max(places) * (max(places) + 1) // 2 + min(places)]
    return np.asarray(variance + 2 * weights[0] * weights[1] * covariance)


class Comparison(NamedTuple):
    """The statistic under some nulls, and the log's value of it. Arrays have a value for each null.

    A trajectory counts in the upper tail from `least` up, and in the lower from `most` down. The
    two differ where the log's statistic depends on an assumption, and the test then holds for all.
    """

    statistic: Statistic
    least: Floats
    most: Floats
    error: Floats  # the statistic's denominator, at the log's units
    # How far a trajectory may lie outside that range and still count as a tie: if it has the log's
    # number of the rarer outcome, and if not.
    ties: tuple[Floats | float, Floats | float] = (0.0, 0.0)
    # For another metric: the reward's statistic is multiplied by this, and noise makes up the rest.
    correlation: float | None = None

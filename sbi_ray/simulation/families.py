"""Families of outcomes: distributions that keep the arms' shapes, and can take any means."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.simulation.outcomes import Bernoulli, Discrete, Gaussian, Levels, Outcomes


class Family(ABC):
    name: ClassVar[str]

    @property
    @abstractmethod
    def bounds(self) -> tuple[float, float]:
        """The values that a mean can take."""

    @abstractmethod
    def outcomes(self, means: Floats) -> Outcomes:
        """The distributions with these means, of shape (rows, arms)."""


@dataclass(frozen=True, eq=False)
class Binary(Family):
    name = "bernoulli"

    levels: Levels = Levels()  # noqa: RUF009

    @property
    def bounds(self) -> tuple[float, float]:
        return self.levels

    def outcomes(self, means: Floats) -> Bernoulli:
        return Bernoulli(self.levels.rates(means), self.levels)


@dataclass(frozen=True, eq=False)
class Normal(Family):
    name = "gaussian"

    sds: Floats

    @property
    def bounds(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def outcomes(self, means: Floats) -> Gaussian:
        return Gaussian(means, np.tile(self.sds, (len(means), 1)))


@dataclass(frozen=True, eq=False)
class Amounts(Family):
    """Outcomes of one sign, such as revenue. An arm's row holds zero and then a few sizes."""

    values: Floats
    shares: Floats
    sign: int = 1

    @property
    def bounds(self) -> tuple[float, float]:
        return (0.0, np.inf) if self.sign > 0 else (-np.inf, 0.0)

    def outcomes(self, means: Floats) -> Discrete:
        weights = self._weights(self.sign * means)
        reached = np.maximum((weights * self.values).sum(axis=-1), 1e-300)
        return Discrete(self.values, weights, means / reached)

    @abstractmethod
    def _weights(self, sizes: Floats) -> Floats:
        """The values' chances, for a mean near `sizes`. Scaling the values makes up the rest."""


class ZeroInflated(Amounts):
    """Changes how often an outcome is not zero."""

    name = "zero_inflated"

    def _weights(self, sizes: Floats) -> Floats:
        amounts = self.shares[:, 1:] / self.shares[:, 1:].sum(axis=1, keepdims=True)
        rates = np.minimum(sizes / (self.values[:, 1:] * amounts).sum(axis=1), 1)
        rates = np.where(self.shares[:, 0] > 0, rates, 1)[..., None]
        return np.concatenate([1 - rates, rates * amounts], axis=-1)


class Resampled(Amounts):
    """Tilts the shares exponentially: of all ways to reach the mean, the closest to the data."""

    name = "resampled"

    def _weights(self, sizes: Floats) -> Floats:
        wanted, position = np.unique(sizes, axis=0, return_inverse=True)
        values, shares = self.values, self.shares
        relative = values / values[:, -1:]
        low, high = np.full(wanted.shape, -12.0), np.full(wanted.shape, 4.0)
        for _ in range(16):  # bisection, on a scale that reaches steep tilts too
            middle = (low + high) / 2
            exponents = np.where(shares > 0, np.sinh(middle)[..., None] * relative, -np.inf)
            weights = shares * np.exp(exponents - exponents.max(axis=-1, keepdims=True))
            weights /= weights.sum(axis=-1, keepdims=True)
            short = (weights * values).sum(axis=-1) < wanted
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.asarray(weights[position.ravel()])

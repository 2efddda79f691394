"""The arms' outcome distributions. Parameters have a row for each group of LANES trajectories."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.totals import Totals
from sbi_ray.numerics.streams import Streams
from sbi_ray.simulation.batch_kernel import observe_bernoulli, observe_discrete, observe_gaussian


class Levels(NamedTuple):
    """The numbers that stand for a failure and a success."""

    low: float = 0.0
    high: float = 1.0

    @property
    def step(self) -> float:
        return self.high - self.low

    def rates(self, means: Floats) -> Floats:
        return np.minimum(np.maximum((means - self.low) / self.step, 0.0), 1.0)

    def totals_of(self, totals: Totals) -> Totals:
        """From the totals of zeros and ones."""
        if self == (0, 1):
            return totals
        counts, successes, deviations = totals
        return Totals(counts, counts * self.low + successes * self.step, deviations * self.step**2)


@dataclass(frozen=True, eq=False)
class Bernoulli:
    rates: Floats
    levels: Levels = Levels()  # noqa: RUF009

    def observe(self, streams: Streams, pulls: Floats, totals: Totals) -> None:
        """Add the outcomes of `pulls` further units to `totals`."""
        observe_bernoulli(streams, pulls, self.rates, self.levels.low, self.levels.step, *totals)


@dataclass(frozen=True, eq=False)
class Gaussian:
    means: Floats
    sds: Floats

    def observe(self, streams: Streams, pulls: Floats, totals: Totals) -> None:
        observe_gaussian(streams, pulls, self.means, self.sds, *totals)


@dataclass(frozen=True, eq=False)
class Discrete:
    """An outcome is an arm's scale times one of its `values`, chosen by `weights`."""

    values: Floats
    weights: Floats
    scales: Floats

    @cached_property
    def _chances(self) -> Floats:
        remaining = np.cumsum(self.weights[..., ::-1], axis=-1)[..., ::-1]
        return np.ascontiguousarray(self.weights / np.maximum(remaining, 1e-300))

    def observe(self, streams: Streams, pulls: Floats, totals: Totals) -> None:
        observe_discrete(streams, pulls, self.values, self._chances, self.scales, *totals)


Outcomes = Bernoulli | Gaussian | Discrete

"""The arms' outcome distributions. Parameters have a row for each group of LANES trajectories."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbi_ray.experiment import Floats, Totals
from sbi_ray.numerics.streams import Streams
from sbi_ray.simulation.batch_kernel import observe_bernoulli, observe_discrete, observe_gaussian


@dataclass(frozen=True, eq=False)
class Bernoulli:
    means: Floats

    def observe(self, streams: Streams, pulls: Floats, totals: Totals) -> None:
        """Add the outcomes of `pulls` further units to `totals`."""
        observe_bernoulli(streams, pulls, self.means, *totals)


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

"""The arms' outcome distributions. Parameters have a row for each group of LANES trajectories."""

from dataclasses import dataclass

from sbi_ray.experiment import Floats, Totals
from sbi_ray.numerics.streams import Streams
from sbi_ray.simulation.batch_kernel import observe_bernoulli, observe_gaussian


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


Outcomes = Bernoulli | Gaussian

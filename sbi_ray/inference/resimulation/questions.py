"""A question is one simulation method applied to one target. This sets up its search."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.inference.baselines.sequences import asymptotic_reach
from sbi_ray.inference.resimulation.methods import Method, Optimism
from sbi_ray.inference.search.fixed_grid import FixedGrid
from sbi_ray.inference.search.ladder import Search, default_simulations
from sbi_ray.inference.search.one_test import OneTest
from sbi_ray.numerics.streams import Keys, stream_key
from sbi_ray.simulation.families import Binary

# In standard errors from the sample estimate.
_LADDER = (1.1, 1.9, 2.7, 3.9, 6.5)
# Without studentising, a far null can be accepted because the design starves the arm under it.
_LONG_LADDER = (*_LADDER[:-1], *(5.2 * 1.35**rung for rung in range(50)))
_BRACKET_SHARE_OF_ALPHA = 0.05


@dataclass(frozen=True, eq=False)
class Question:
    method: Method
    alpha: float
    # What it serves, if not a result row's own interval: "lift", "best" or "winner".
    purpose: str = ""

    @cached_property
    def keys(self) -> Keys:
        """A stream key for each scenario. All nulls share them, so the curve is smooth."""
        experiment, seed = self.method.observed.experiment, self.method.settings.seed
        target = [experiment.arms[arm] for arm in self.method.target.arms]
        return np.array(
            [stream_key(seed, experiment.name, *target, name) for name in self.method.guesses]
        )

    @cached_property
    def search(self) -> Search | FixedGrid | OneTest:
        arms, target, settings = self.method.arms, self.method.target, self.method.settings
        estimate, alpha, bounds = target.value(arms.means), self.alpha, target.bounds(arms.family)
        if self.purpose == "best":
            return OneTest(self.alpha, arms.direction, settings.simulations)
        if self.purpose == "winner":  # being picked flatters it, so only one end must move
            bounds = (bounds[0], estimate) if arms.direction > 0 else (estimate, bounds[1])
        if settings.grid:
            simulations = settings.simulations or default_simulations(alpha)
            return FixedGrid(estimate, bounds, settings.grid, alpha, simulations)
        error, optimism = target.standard_error(arms), isinstance(self.method, Optimism)
        if optimism and not arms.binary:
            # The paper brackets an unbounded target first, and pays for that out of alpha.
            spent = alpha * _BRACKET_SHARE_OF_ALPHA
            reach = asymptotic_reach(self.method.observed, target, spent)
            bounds = (max(estimate - reach, bounds[0]), estimate + reach)
            alpha -= spent
        rungs = np.array(_LONG_LADDER if optimism else _LADDER)
        z = np.concatenate([rungs, -rungs])
        if isinstance(family := arms.family, Binary) and len(target.arms) == 1 and not optimism:
            rate, n = family.levels.rates(arms.means)[target.arm], arms.totals.counts[target.arm]
            nulls = family.levels.low + family.levels.step * _score_limits(rate, n, z)
        else:
            nulls = estimate + z * error
        ladder = tuple(sorted({estimate, *np.clip(nulls, *bounds).tolist()}))
        if self.purpose == "winner":
            simulations = max(settings.simulations or default_simulations(alpha), round(8 / alpha))
            return Search(estimate, error, bounds, ladder, alpha, simulations)
        also_test = () if target.no_effect is None else (target.no_effect,)
        return Search(estimate, error, bounds, ladder, alpha, settings.simulations, also_test)


def _score_limits(rate: float, n: float, z: Floats) -> Floats:
    """Wilson's limits: the nulls that lie z of their own standard errors from a rate."""
    spread = z * np.sqrt(rate * (1 - rate) / n + (z / (2 * n)) ** 2)
    limits = (rate + z * z / (2 * n) + spread) / (1 + z * z / n)
    return np.where(((rate == 0) & (z < 0)) | ((rate == 1) & (z > 0)), rate, limits)

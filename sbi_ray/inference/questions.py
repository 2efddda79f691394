"""A question is one method applied to one target. This sets up its search."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbi_ray.experiment import Target
from sbi_ray.inference.arms import Arms
from sbi_ray.inference.fixed_grid import FixedGrid
from sbi_ray.inference.methods import Method, Optimism
from sbi_ray.inference.search import Findings, Search, default_simulations
from sbi_ray.inference.sequences import asymptotic_half_width
from sbi_ray.numerics.streams import Keys, stream_key

# In standard errors from the sample estimate.
_LADDER = (1.1, 1.9, 2.7, 3.9, 6.5)
# Without studentising, a far null can be accepted because the design starves the arm under it.
_LONG_LADDER = (*_LADDER[:-1], *(5.2 * 1.35**rung for rung in range(50)))
_BRACKET_SHARE_OF_ALPHA = 0.05


def sample_estimate(arms: Arms, target: Target) -> float | None:
    if not arms.totals.counts[target.arms].all():
        return None
    reference = 0.0 if target.reference is None else arms.means[target.reference]
    return float(arms.means[target.arm] - reference)


def obstacle(arms: Arms, target: Target, names: tuple[str, ...]) -> Findings | None:
    """Why the log supports no interval for the target, if it does not."""
    for arm in sorted(target.arms, key=lambda arm: arms.totals.counts[arm]):
        pulls = arms.totals.counts[arm]
        if pulls == 0:
            status, reason = "never_pulled", "was never pulled, so nothing is known of its mean"
        elif pulls == 1 and not arms.binary:
            status, reason = "one_pull", "has one outcome, which says nothing of its spread"
        elif arms.sds[arm] <= 4 * np.spacing(abs(arms.means[arm])):
            status, reason = "constant_outcomes", "has equal outcomes, so its spread is unknown"
        else:
            continue
        return Findings(None, None, None, status, (f"{names[arm]!r} {reason}. Collect more data.",))
    return None


@dataclass(frozen=True, eq=False)
class Question:
    method: Method
    experiment: str
    names: tuple[str, ...]

    @cached_property
    def keys(self) -> Keys:
        """A stream key for each scenario. All nulls share them, so the curve is smooth."""
        target = [self.names[arm] for arm in self.method.target.arms]
        names: tuple[int | str, ...] = (self.method.settings.seed, self.experiment, *target)
        return np.array([stream_key(*names, scenario) for scenario in self.method.nuisances])

    @property
    def bounds(self) -> tuple[float, float]:
        """The values that the target can take."""
        low, high = self.method.arms.bounds
        return (low, high) if self.method.target.reference is None else (low - high, high - low)

    @cached_property
    def search(self) -> Search | FixedGrid:
        arms, target, settings = self.method.arms, self.method.target, self.method.settings
        estimate, alpha, bounds = sample_estimate(arms, target), settings.alpha, self.bounds
        assert estimate is not None
        if settings.grid:
            simulations = settings.simulations or default_simulations(alpha)
            return FixedGrid(estimate, bounds, settings.grid, alpha, simulations)
        counts, sds = arms.totals.counts[target.arms], arms.sds[target.arms]
        error = math.sqrt((sds**2 / counts).sum())
        optimism = isinstance(self.method, Optimism)
        if optimism and not arms.binary:
            # The paper brackets an unbounded target first, and pays for that out of alpha.
            spent = alpha * _BRACKET_SHARE_OF_ALPHA
            fair_share = arms.totals.counts.sum() / len(self.names)
            reach = sum(
                asymptotic_half_width(n, sd, spent / len(counts), fair_share)
                for n, sd in zip(counts, sds, strict=True)
            )
            alpha, bounds = alpha - spent, (estimate - reach, estimate + reach)
        rungs = np.array(_LONG_LADDER if optimism else _LADDER)
        z = np.concatenate([rungs, -rungs])
        if arms.binary and target.reference is None and not optimism:
            nulls = _score_limits(estimate, counts[0], z)
        else:
            nulls = estimate + z * error
        ladder = {estimate, *np.clip(nulls, *bounds).tolist()}
        also_test = () if target.reference is None else (0.0,)
        return Search(
            estimate, error, bounds, tuple(sorted(ladder)), alpha, settings.simulations, also_test
        )


def _score_limits(rate: float, n: float, z: np.ndarray) -> np.ndarray:
    """Wilson's limits: the nulls that lie z of their own standard errors from a rate."""
    spread = z * np.sqrt(rate * (1 - rate) / n + (z / (2 * n)) ** 2)
    limits = (rate + z * z / (2 * n) + spread) / (1 + z * z / n)
    return np.where(((rate == 0) & (z < 0)) | ((rate == 1) & (z > 0)), rate, limits)

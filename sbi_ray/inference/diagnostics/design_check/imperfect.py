"""The probabilities that a faithful but imperfect system might have used.

Its updates miss the last few rows of each batch, and it estimates P(best) by sampling. Replaying
the design with both flaws shows where they move a share and where they cannot, as at a floor.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment
from sbi_ray.designs import Design
from sbi_ray.designs.late_outcomes import arrivals_are_unknown
from sbi_ray.designs.policies.custom import Custom
from sbi_ray.designs.policies.growthbook import GrowthBook
from sbi_ray.designs.policies.thompson import Thompson
from sbi_ray.designs.replay import replay
from sbi_ray.inference.diagnostics.design_check.cost import replay_seconds

# Warning: the flaws that are forgiven: the share of a batch's rows that miss an update, and the
# fewest posterior draws behind P(best). Coverage under them is in docs/calibration.md.
LATE_SHARE = 0.05
FEWEST_DRAWS = 1000
# Speed: the range of the number of replays, and the nominal seconds that set it within that range.
# Fewer replays give rougher variances.
_FEWEST_REPLAYS, _MOST_REPLAYS, _SECONDS = 8, 32, 0.8
# Speed: by what factor the fewest replays may exceed those seconds before none are made.
_MOST_OVERRUN = 3
# Speed: the nominal seconds that it takes to make one batch's rows late.
_A_LATE_BATCH = 2e-5


def seconds_of_one(design: Design, experiment: Experiment) -> float:
    """The nominal time of one imperfect replay."""
    batches = 0 if experiment.per_unit else len(experiment.counts)
    return replay_seconds(design, experiment) + batches * _A_LATE_BATCH


def replay_count(design: Design, experiment: Experiment) -> int:
    """How many imperfect replays to make: 0 if the flaws change nothing, or cost too much."""
    if not design.adapts or (experiment.per_unit and not isinstance(design.policy, Thompson)):
        return 0
    if arrivals_are_unknown(design, experiment):  # the shares allow for any lateness already
        return 0
    affordable = _SECONDS / seconds_of_one(design, experiment)
    if _MOST_OVERRUN * affordable < _FEWEST_REPLAYS:
        return 0
    return int(np.clip(affordable, _FEWEST_REPLAYS, _MOST_REPLAYS))


def imperfect_replays(design: Design, experiment: Experiment, exact: Floats) -> Iterator[Floats]:
    """The shares, (periods, arms), of each replay with flaws. `exact` are those without.

    The seed is fixed, so that a log always gets the same verdict.
    """
    rng, policy = np.random.default_rng(0), design.policy
    count = replay_count(design, experiment)
    if count and isinstance(policy, Thompson):
        sampling = _sampling(type(policy)).model_construct(policy.model_fields_set, **dict(policy))
        sampling._rng = rng
        design = replace(design, policy=sampling)
    for _ in range(count):
        seen = experiment if experiment.per_unit else _with_late_rows(experiment, design, rng)
        shares = replay(design, seen)
        assert shares is not None
        # Whether it stopped is judged by the exact replay alone.
        yield np.where(shares.any(axis=1, keepdims=True), shares, exact)


def sampling_variances(design: Design, shares: Floats, least_draws: float) -> Floats:
    """The rough variance of each share from estimating P(best) by sampling, without a replay.

    It is binomial, p (1 - p) / FEWEST_DRAWS, plus enough that any arm may win `least_draws` draws.
    """
    if not (isinstance(design.policy, Thompson | Custom) or design.setting("phases")):
        return np.zeros_like(shares)
    drawn = np.maximum(shares - (design.setting("uniform_mix") or 0) / shares.shape[1], 0)
    rest = drawn.sum(axis=1, keepdims=True) - drawn
    return np.asarray((drawn * rest + least_draws / FEWEST_DRAWS) / FEWEST_DRAWS)


@cache
def _sampling(kind: Any) -> Any:
    """A subclass of this Thompson policy that estimates P(best) from FEWEST_DRAWS draws."""

    class Sampling(kind):  # type: ignore[misc]
        _rng: Any = None

        def tempered(self, prob_best: Floats) -> Floats:
            chances = (prob_best / prob_best.sum(axis=0)).T
            wins = self._rng.multinomial(FEWEST_DRAWS, chances).T
            return np.asarray(super().tempered(np.ascontiguousarray(wins / FEWEST_DRAWS)))

    return Sampling


def _with_late_rows(experiment: Experiment, design: Design, rng: np.random.Generator) -> Experiment:
    """The experiment as a system would see it if some of each batch's rows came a batch late.

    Only the late rows' random deviation from the batch's mean is moved. The counts stay.
    """
    reward, counts = experiment.reward, experiment.counts
    late = np.sqrt(LATE_SHARE * reward.squared_deviations) * rng.standard_normal(counts.shape)
    # What one outcome counts for in the design's mean.
    weights = (counts > 0) * 1.0
    if isinstance(design.policy, GrowthBook):
        weights *= experiment.period_sizes[:, None] / np.maximum(counts, 1)
    per_weight = (counts > 0) / np.maximum(weights, 1)
    sums, owed = reward.sums - late, np.zeros(counts.shape[1])
    for period, weight in enumerate(weights):
        sums[period] += owed * per_weight[period]
        if reward.binary:
            np.clip(sums[period], 0, counts[period], out=sums[period])
        owed += (reward.sums[period] - sums[period]) * weight
    return replace(experiment, reward=replace(reward, sums=sums))

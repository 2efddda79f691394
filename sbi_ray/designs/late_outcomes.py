"""The shares that a design could have given, if outcomes arrive at unknown times in a window.

An arm gets most if all of its outcomes have arrived and none of its rivals', and least the other
way round. So two replays for each arm bound its share, under any rule by which success earns units.
"""

import numpy as np

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.core.experiment import Experiment
from sbi_ray.core.maturity import Unseen
from sbi_ray.designs.design import Design
from sbi_ray.designs.replay import replay

# Speed: a log that would take more cells than this in all its replays is not checked.
_MOST_CELLS = 20_000_000


def arrivals_are_unknown(design: Design, experiment: Experiment) -> bool:
    """Whether the design's shares turned on when outcomes arrived, which the log does not say."""
    maturity = experiment.maturity
    if maturity is None or maturity.late is not None or not (design.known and design.adapts):
        return False
    looked_at = np.arange(len(maturity.settled)) - (design.setting("delay_batches") or 0)
    return bool((maturity.settled < looked_at).any())


def nearest_shares(design: Design, experiment: Experiment) -> Floats | None:
    """The likeliest shares, (periods, arms), that some arrivals allow. None without a replay."""
    arms = len(experiment.arms)
    if experiment.per_unit or 2 * arms * experiment.counts.size > _MOST_CELLS:
        return None
    alone, replays = np.eye(arms, dtype=bool), []
    for withheld in (*alone, *~alone):
        if (shares := replay(design, experiment, _withheld(experiment, withheld))) is None:
            return None
        replays.append(shares)
    least, most = np.min(replays, axis=0), np.max(replays, axis=0)
    # Any shares will do where some arrivals would have stopped it, or the bounds do not hold.
    free = ~np.any(replays, axis=2).all(axis=0) & most.any(axis=1)
    if not design.policy.is_monotone:
        free |= (most > least).any(axis=1)
    least[free], most[free] = 0, 1
    return _likeliest_between(experiment.counts, least, most)


def _withheld(experiment: Experiment, arms: Flags) -> Unseen:
    """These arms' outcomes come at the very end of their window, and the others' at once."""
    maturity, reward = experiment.maturity, experiment.reward
    assert maturity
    squares = reward.squared_deviations + reward.sums**2 / np.maximum(experiment.counts, 1)
    moments = np.stack([reward.sums, squares], axis=-1) * arms[:, None]
    before = np.concatenate([0 * moments[:1], moments.cumsum(axis=0)])

    def unseen(first: Integers, last: Integers, update: Integers) -> Floats:
        return np.asarray(before[last] - before[np.clip(maturity.settled[update], first, last)]).T

    return unseen


def _likeliest_between(counts: Integers, least: Floats, most: Floats) -> Floats:
    """The bounded multinomial estimate: the counts, scaled until the clipped shares sum to 1."""
    weights = np.maximum(counts, 1e-6)
    low, high = np.full((len(counts), 1), -40.0), np.full((len(counts), 1), 20.0)  # logarithms
    for _ in range(50):
        shares = np.clip(weights * np.exp(middle := (low + high) / 2), least, most)
        too_many = shares.sum(axis=1, keepdims=True) > 1
        low, high = np.where(too_many, low, middle), np.where(too_many, middle, high)
    return np.asarray(shares)

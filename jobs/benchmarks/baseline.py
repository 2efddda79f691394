"""What a good NumPy user would write: vectorised over trajectories, stepping through time.

Each returns the counts and sums of shape (trajectories, arms).
"""

import numpy as np

from sbi_ray.core.arrays import Floats, Integers


def clipped_ucb(
    means: Floats, gaussian: bool, horizon: int, trajectories: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Only the pulled arm's totals and index are touched, and ties go to the first arm."""
    arms, bonus = len(means), np.sqrt(2 * np.log(horizon))
    counts, sums = np.zeros(trajectories * arms), np.zeros(trajectories * arms)
    squares, index = np.zeros(trajectories * arms), np.full(trajectories * arms, np.inf)
    rows = np.arange(trajectories) * arms
    for t in range(1 - arms, horizon - arms + 1):
        arm = index.reshape(trajectories, arms).argmax(axis=1)
        if t > 0:
            exploring = np.flatnonzero(rng.random(trajectories) < t**-0.7)
            arm[exploring] = rng.integers(arms, size=len(exploring))
        cell = rows + arm
        if gaussian:
            outcome = means[arm] + rng.standard_normal(trajectories)
            squares[cell] += outcome * outcome
        else:
            outcome = rng.random(trajectories) < means[arm]
        counts[cell] = n = counts[cell] + 1
        sums[cell] = total = sums[cell] + outcome
        index[cell] = total / n + bonus / np.sqrt(n)
    return counts.reshape(-1, arms), sums.reshape(-1, arms)


def batched_thompson(
    means: Floats, sizes: Integers, mix: float, trajectories: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each unit draws its posterior samples; outcomes are one binomial for a batch and arm."""
    arms = len(means)
    counts, sums = np.zeros((trajectories, arms)), np.zeros((trajectories, arms))
    rows = np.arange(trajectories)[:, None] * arms
    for batch, size in enumerate(sizes):
        if batch == 0:  # the priors are equal, so no samples are needed
            arm = rng.integers(arms, size=(trajectories, size))
        else:
            shape = (trajectories, size, arms)
            arm = rng.beta(sums[:, None] + 1, (counts - sums)[:, None] + 1, shape).argmax(axis=2)
            mixed = rng.random(arm.shape) < mix
            arm[mixed] = rng.integers(arms, size=mixed.sum())
        pulls = np.bincount((rows + arm).ravel(), minlength=counts.size).reshape(counts.shape)
        counts += pulls
        sums += rng.binomial(pulls, means)
    return counts, sums

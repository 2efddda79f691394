"""Families for amounts such as revenue: mostly zero, never negative, with a long tail.

Both keep the shape of all arms' outcomes together, as one arm alone has seen too little of the
tail. They differ in how that shape is moved to an arm's mean.
"""

import numpy as np

from sbi_ray.experiment import Floats, Shape
from sbi_ray.simulation.outcomes import Discrete

# Each value costs a binomial draw for each batch and arm.
MOST_VALUES = 12


def few_values(shape: Shape) -> tuple[Floats, Floats]:
    """Zero and at most MOST_VALUES positive values, with their shares, keeping the mean.

    Neighbouring bins are merged where that loses the least variance (Ward's rule).
    """
    positive = shape.values > 0
    values, counts = shape.values[positive], shape.counts[positive]
    while len(values) > MOST_VALUES:
        joint = counts[:-1] + counts[1:]
        i = int(np.argmin(np.diff(values) ** 2 * counts[:-1] * counts[1:] / joint))
        values[i] = values[i : i + 2] @ counts[i : i + 2] / joint[i]
        counts[i] = joint[i]
        values, counts = np.delete(values, i + 1), np.delete(counts, i + 1)
    counts = np.append(shape.counts[~positive].sum(), counts)
    return np.append(0.0, values), counts / counts.sum()


def zero_inflated(values: Floats, shares: Floats, means: Floats) -> Discrete:
    """Change how often an outcome is not zero. Where that cannot reach the mean, scale it."""
    amounts = shares[1:] / shares[1:].sum()
    rates = np.minimum(means / (values[1:] @ amounts), 1) if shares[0] else np.ones_like(means)
    weights = np.concatenate([1 - rates[..., None], rates[..., None] * amounts], axis=-1)
    return _scaled(values, weights, means)


def resampled(values: Floats, shares: Floats, means: Floats) -> Discrete:
    """Tilt the shares exponentially: of all ways to reach the mean, the closest to the data."""
    wanted, position = np.unique(means, return_inverse=True)
    relative = values / values[-1]
    low, high = np.full(len(wanted), -12.0), np.full(len(wanted), 4.0)
    for _ in range(20):  # bisection, on a scale that reaches steep tilts too
        middle = (low + high) / 2
        exponents = np.where(shares > 0, np.sinh(middle)[:, None] * relative, -np.inf)
        weights = shares * np.exp(exponents - exponents.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        short = (weights * values).sum(axis=1) < wanted
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return _scaled(values, weights[position.reshape(means.shape)], means)


def _scaled(values: Floats, weights: Floats, means: Floats) -> Discrete:
    return Discrete(values, weights, means / np.maximum((weights * values).sum(axis=-1), 1e-300))

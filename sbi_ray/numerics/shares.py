"""Arithmetic on assignment probabilities of shape (arms, trajectories), in place."""

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.numerics.compilation import kernel


def mix_uniformly(shares: Floats, uniform_share: Floats | float) -> Floats:
    """Spread a share of the units evenly: one share for all trajectories, or one for each."""
    if isinstance(uniform_share, np.ndarray):
        return shares * (1 - uniform_share) + uniform_share / len(shares)
    if uniform_share:
        shares = np.ascontiguousarray(shares)
        _scale_and_add(shares.reshape(-1), 1 - uniform_share, uniform_share / len(shares))
    return shares


@kernel
def _scale_and_add(values: Floats, factor: float, term: float) -> None:
    for index in range(len(values)):
        values[index] = values[index] * factor + term

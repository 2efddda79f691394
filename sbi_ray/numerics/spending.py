"""Critical values for a Brownian motion that is watched without a break.

This is Lan and DeMets's (1983) error spending. The chance that |S(t)| / √t has passed its critical
value by the time t is to be a given function of t. The density of the paths that have not is
carried forward on a grid, as by Armitage, McPherson and Rowe (1969), and each step cuts off its
share of the tail. Steps are equal in log t, so that all have one kernel.
"""

import math
from functools import cache

import numpy as np

from sbi_ray.core.arrays import Floats

STEP = 0.03  # in log t
_SPACING, _LARGEST = 0.04, 8.0
_EDGES = np.arange(0, _LARGEST + _SPACING / 2, _SPACING)[::-1]
# Watching all the time crosses a boundary as often as the steps cross one that is this much lower
# (Siegmund, 1985).
_BETWEEN_STEPS = 0.5826 * math.sqrt(STEP)


@cache
def _kernel() -> Floats:
    """The chance of a move from each cell of |S| / √t, a column, to each, a row."""
    middles, kept = _EDGES[1:] + _SPACING / 2, math.exp(-STEP / 2)
    gaps = np.array([middles[:, None] - sign * kept * middles for sign in (1, -1)])
    densities = np.exp(-(gaps**2) / (2 * (1 - kept**2))).sum(axis=0)
    return np.asarray(densities / densities.sum(axis=0))


def critical_values(spent: Floats) -> Floats:
    """At times that are `STEP` apart in their logarithms, by each of which so much is `spent`."""
    masses, kernel = np.exp(-((_EDGES[1:] + _SPACING / 2) ** 2) / 2), _kernel()
    masses /= masses.sum()
    values, tails = np.empty(len(spent)), np.zeros(len(_EDGES))
    for step, share in enumerate(np.diff(spent, prepend=0).tolist()):
        np.cumsum(masses, out=tails[1:])
        values[step] = np.interp(share, tails, _EDGES)
        masses = kernel @ np.diff(np.maximum(tails, share))
    return values + _BETWEEN_STEPS

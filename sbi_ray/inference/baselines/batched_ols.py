"""Zhang, Janson and Murphy's batched least squares, which needs no knowledge of the design.

Each stretch's difference is studentised on its own. So it is standard normal however the units
came to be shared out, and whatever drift the arms have in common.
"""

import math

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.inference.answers import NO_OVERLAP, Answer
from sbi_ray.inference.baselines.wald import normal_answer
from sbi_ray.inference.drift.fit import DriftFit
from sbi_ray.inference.estimands import Difference, Estimand
from sbi_ray.inference.fitting.observed import Observed


def batched_ols(observed: Observed, target: Estimand, alpha: float) -> Answer:
    fit = observed.drift
    counts = fit.cells.counts
    if isinstance(target, Difference):
        weights = _difference(fit, target.arm, target.reference)
    else:
        # An arm's mean over all traffic is the traffic's own, plus its lead over each arm's part.
        weights, shares = counts / counts.sum(), counts.sum(axis=0) / counts.sum()
        for rival in np.flatnonzero(shares).tolist():
            if rival != target.arm:
                weights = weights + shares[rival] * _difference(fit, target.arm, rival)
    if np.isnan(weights).any():
        return NO_OVERLAP
    variance = (weights**2 * fit.cell_variances / np.maximum(counts, 1)).sum()
    estimate = float((weights * fit.cells.means).sum())
    return normal_answer(estimate, math.sqrt(variance), target, alpha)


def _difference(fit: DriftFit, arm: int, reference: int) -> Floats:
    """The weight of each cell's mean in the estimate; NaN if the two arms share no stretch."""
    counts, pair = fit.cells.counts, [arm, reference]
    variances = (fit.cell_variances[:, pair] / np.maximum(counts[:, pair], 1)).sum(axis=1)
    shares = np.sqrt(fit.traffic / np.maximum(variances, 1e-300)) * counts[:, pair].all(axis=1)
    weights = np.zeros_like(counts)
    weights[:, pair] = np.outer(shares / (shares.sum() or math.nan), [1, -1])
    return weights

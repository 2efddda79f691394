"""P(best) of arms far behind a clear leader, where quadrature has no relative accuracy left.

Such an arm is best about as often as it beats the leader, which has a closed form.
"""

from collections.abc import Callable

import numpy as np

from sbi_ray.core.arrays import Floats

_CLEAR_LEADER, _LONG_SHOT = 0.99, 3e-4
_LOWEST_LOG = -600.0


def gaussian_tiny_chances(prob_best: Floats, means: Floats, sds: Floats) -> None:
    def gap(mean: Floats, sd: Floats, leader_mean: Floats, leader_sd: Floats) -> Floats:
        return np.asarray((leader_mean - mean) / np.hypot(sd, leader_sd))

    _replace(prob_best, means, sds, gap)


def beta_tiny_chances(prob_best: Floats, alphas: Floats, betas: Floats) -> None:
    def gap(a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
        """Barndorff-Nielsen's r*, for the difference of two log-odds."""
        n, m = a + b, c + d
        rate, other = (a + c) / (n + m), (b + d) / (n + m)
        score = (c * b - a * d) / (n + m)
        deviance = (
            a * np.log(a / (n * rate))
            + b * np.log(b / (n * other))
            + c * np.log(c / (m * rate))
            + d * np.log(d / (m * other))
        )
        root = np.sqrt(2 * np.maximum(deviance, 1e-3))
        wald = score * np.sqrt((n + m) * rate * other / ((a * b / n) * (c * d / m)))
        return np.asarray(root + np.log(np.maximum(wald, 1e-3) / root) / root)

    _replace(prob_best, alphas, betas, gap)


def _replace(prob_best: Floats, first: Floats, second: Floats, gap: Callable[..., Floats]) -> None:
    from scipy.special import log_ndtr

    arm, column = np.nonzero((prob_best < _LONG_SHOT) & (prob_best.max(axis=0) > _CLEAR_LEADER))
    if not len(arm):
        return
    leader = prob_best.argmax(axis=0)[column]
    gaps = gap(
        first[arm, column], second[arm, column], first[leader, column], second[leader, column]
    )
    logs = log_ndtr(-gaps)
    # Beyond the range of floats only the ratios matter, so a column is lifted as a whole.
    nearest = np.full(prob_best.shape[1], -1e300)
    np.maximum.at(nearest, column, logs)
    prob_best[arm, column] = np.exp(logs + np.maximum(_LOWEST_LOG - nearest, 0)[column])

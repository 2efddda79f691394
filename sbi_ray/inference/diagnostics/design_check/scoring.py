"""How well a design predicts a log, for ranking designs against each other.

The score is the counts' log-likelihood, plus that of any logged probabilities. The counts are read
in whichever way suits the design best, less a penalty: as drawn from its shares, as drawn from
noisy shares, or as its shares rounded to whole units.
"""

import math
from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment
from sbi_ray.designs import Design
from sbi_ray.inference.diagnostics.design_check import counts
from sbi_ray.inference.diagnostics.design_check.probabilities import Logged, are_comparable

# Warning: the penalty, in log-likelihood, for each step to noisier shares. Rounded shares pay it
# twice.
_A_NOISIER_SYSTEM = 2.0
# Warning: the error allowed in a computed share, when counts are compared with it rounded.
_QUADRATURE_ERROR = 1e-3
# Warning: the fewest batches that can show rounding. In fewer, settings that were read from the
# counts would match them by construction.
_FEWEST_ROUNDED = 3


class Score(NamedTuple):
    log_likelihood: float
    rounded: bool  # the counts are the shares rounded, far too closely for chance


class Scorer:
    """Scores designs on one log, given the shares that each has when replayed on it."""

    def __init__(self, experiment: Experiment) -> None:
        from scipy.special import gammaln

        self.experiment, sizes = experiment, experiment.period_sizes
        self.logged = Logged(experiment) if are_comparable(experiment) else None
        # The log of the multinomial coefficients, which `counts` leaves out of its likelihoods.
        self.orders = float(gammaln(sizes + 1).sum() - gammaln(experiment.counts + 1).sum())

    def __call__(self, design: Design, shares: Floats) -> Score:
        experiment, possible = self.experiment, counts.possible(shares)
        drawn, rounded = counts.log_likelihood(experiment.counts, possible), -math.inf
        if not experiment.per_unit:
            for step, draws in enumerate(counts.NOISIER[:2], 1):
                noisier = counts.log_likelihood(experiment.counts, possible, draws)
                drawn = max(drawn, noisier - step * _A_NOISIER_SYSTEM)
            rounded = self._if_rounded(shares) - 2 * _A_NOISIER_SYSTEM
        logged = self.logged.log_likelihood(design, shares) if self.logged else 0.0
        return Score(max(drawn, rounded) + logged, rounded > drawn)

    def _if_rounded(self, shares: Floats) -> float:
        """The log-likelihood if each count is uniform near its share of the batch; else -inf."""
        sizes = self.experiment.period_sizes[:, None]
        reach = 1 + _QUADRATURE_ERROR * sizes
        gaps = np.abs(self.experiment.counts - sizes * shares)
        if len(sizes) < _FEWEST_ROUNDED or (gaps > reach).any():
            return -math.inf
        return float(-(shares.shape[1] - 1) * np.log(2 * reach).sum() - self.orders)

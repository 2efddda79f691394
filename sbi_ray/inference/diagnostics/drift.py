"""Did the arms' means stay the same throughout?

The log is cut into stretches of about equal size. One test looks for any differences between an
arm's stretches, the other for a trend that the arms share.
"""

import numpy as np

from sbi_ray.inference.fitting.observed import Observed
from sbi_ray.simulation.families import Binary

_STRETCHES = 10
_LEVEL = 0.002  # of each test
_FEWEST_EVENTS = 5  # in a cell, for its mean to be near normal


def drift_warnings(observed: Observed) -> tuple[str, ...]:
    from scipy.special import chdtrc

    experiment, arms = observed.experiment, observed.arms
    middles = (
        np.cumsum(experiment.period_sizes) - experiment.period_sizes / 2
    ) / experiment.horizon
    stretch = np.floor(middles * _STRETCHES)
    firsts = np.flatnonzero(np.diff(stretch, prepend=-1))
    counts = np.add.reduceat(experiment.counts, firsts)
    excess = np.add.reduceat(experiment.reward.sums - experiment.counts * arms.means, firsts)

    if isinstance(arms.family, Binary):
        events = 0.5 - np.abs(arms.family.levels.rates(arms.means) - 0.5)
    else:  # a skewed outcome carries as much as a rare binary one of the same skewness
        events = 1 / (1 + arms.skewnesses**2)
    usable = (counts * events >= _FEWEST_EVENTS) & (arms.sds > 0)
    weights = usable * counts / np.where(arms.sds > 0, arms.sds, 1) ** 2
    freedom = int(np.maximum(usable.sum(axis=0) - 1, 0).sum())
    if not freedom:
        return ()

    def centred(values: np.ndarray) -> np.ndarray:
        totals = np.maximum(weights.sum(axis=0), 1e-300)
        return np.asarray(values - (weights * values).sum(axis=0) / totals)

    means, times = centred(excess / np.maximum(counts, 1)), centred(stretch[firsts, None])
    uneven = (weights * means**2).sum()
    trend = (weights * means * times).sum() ** 2 / (weights * times**2).sum()
    if min(chdtrc(freedom, uneven), chdtrc(1, trend)) >= _LEVEL:
        return ()
    return (
        "The arms' means seem to drift over time, and the intervals assume that they do not. An "
        "arm that got its units in good periods looks too good. Analyse a stable stretch from "
        "the start, or compare with aipw_constant, which weights by assignment probability.",
    )

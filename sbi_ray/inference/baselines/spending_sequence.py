"""The confidence sequence of a running experiment: batched least squares, with α spent over time.

With Nₜ units in stretch t, Σ √Nₜ (dₜ - θ) / √vₜ is a Brownian motion in the traffic, under any
design and any drift that the arms share. So `model.timetable`'s critical values hold however often
one looks.
"""

import math

import numpy as np

from sbi_ray.inference.baselines.batched_ols import batched_test
from sbi_ray.inference.model.answer import NO_OVERLAP, Answer
from sbi_ray.inference.model.estimands import Estimand
from sbi_ray.inference.model.observed import Observed


def spending_sequence(observed: Observed, target: Estimand, critical: float) -> Answer:
    if not (test := batched_test(observed, target)):
        return NO_OVERLAP
    answer = test.answer(_allowing_for_gaps(observed, target, critical))._replace(p_value=None)
    return answer.within(*target.bounds(observed.arms.family))


def score_beyond(
    observed: Observed, target: Estimand, critical: float, null: float = 0
) -> tuple[float, int]:
    """How far the null's score has passed its critical value, and on which side.

    The sequence excludes the null if that is not negative. This is quicker than finding its ends.
    """
    if not (test := batched_test(observed, target)):
        return -critical, 0
    least, most = (score.item() for score in test.scores(np.array([null])))
    score, side = max((least, 1), (-most, -1))
    return score - _allowing_for_gaps(observed, target, critical), side


def _allowing_for_gaps(observed: Observed, target: Estimand, critical: float) -> float:
    """A stretch without one of the arms adds nothing to the sum, but its traffic still counts.

    Otherwise a bandit that drops an arm would hold its statistic at the worst, while the critical
    value came down to meet it.
    """
    cells = observed.comparisons
    return critical / math.sqrt(cells.traffic @ cells.counts[:, target.arms].all(axis=1))

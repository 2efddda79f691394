"""The chance that an experiment would name a winner if all its arms were tied."""

from functools import cache

import numpy as np

from sbi_ray.inference.results.verdict import Verdict
from sbi_ray.numerics.normal import probit, upper_tail


def chance_of_a_winner(verdict: Verdict) -> float:
    """For arms of equal precision. A bandit's unequal ones make it somewhat less."""
    first, arms = verdict.means[0], len(verdict.means)
    if not verdict.ranks_all_arms or first.lower is None or first.upper is None:
        return 0.0
    targets = arms + len(verdict.differences)
    alpha = (1 - first.confidence_level) / (targets if first.simultaneous else 1)
    lead = -probit(alpha / max(arms - 1, 2))
    if not verdict.differences:  # the means' intervals must then not overlap
        lead = max(lead, -probit(alpha / 2) * 2**0.5)
    if first.sequence_lower is not None and first.sequence_upper is not None:
        lead *= max((first.sequence_upper - first.sequence_lower) / (first.upper - first.lower), 1)
    return _chance_to_lead(arms, round(lead, 2))


@cache
def _chance_to_lead(arms: int, errors: float) -> float:
    """That some arm is ahead of every other by so many standard errors of a difference."""
    scores, weights = np.polynomial.hermite_e.hermegauss(60)
    behind = np.array([upper_tail(errors * 2**0.5 - score) for score in scores])
    return float(arms * weights @ behind ** (arms - 1) / weights.sum())

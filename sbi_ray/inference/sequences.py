"""Confidence sequences: intervals that hold at every sample size at once, under any design."""

import math


def asymptotic_half_width(n: float, sd: float, alpha: float, tightest_at: float) -> float:
    """Waudby-Smith and others' asymptotic confidence sequence, after `n` outcomes."""
    # The lower branch of Lambert's W at -alpha**2 / e, by a fixed point that contracts.
    tuning = 1.0
    for _ in range(40):
        tuning = math.log1p(tuning) - 2 * math.log(alpha)
    mixed = n * tuning / tightest_at
    return sd * math.sqrt(2 * (mixed + 1) / (n * mixed) * math.log(math.sqrt(mixed + 1) / alpha))

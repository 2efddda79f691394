"""What a bandit earned over an even split of the same traffic.

With Nₜ units among K open arms in stretch t, that is Σₜ Σₐ (nₜₐ - Nₜ / K) μₜₐ. The counts were
settled before the stretch's outcomes, so its own means give an unbiased estimate under any drift.
The arms' overall means would not: they hold the luck that the bandit followed.
"""

from functools import cache
from typing import Any

import numpy as np

from sbi_ray.inference.baselines.batched_ols import batched_test
from sbi_ray.inference.model.drift.stretches import first_periods, shares_moved
from sbi_ray.inference.model.estimands import Difference
from sbi_ray.inference.model.observed import Observed
from sbi_ray.numerics.normal import probit

# Validity: an arm without units in a stretch has its gap taken from the others, where bad luck may
# be why it was dropped. So only what lies this many standard errors from zero is credited.
_CLEAR_GAP = 2.5


def earnings(observed: Observed, alpha: float) -> dict[str, Any]:
    """The columns, in the reward's units and positive if the bandit did well. None may be known."""
    experiment, design = observed.experiment, observed.plan.design
    adapted = design.policy.adapts and (design.known or shares_moved(experiment))
    if not adapted or not experiment.is_mature or experiment.clusters or observed.weighs_units:
        return {}
    counts, means = observed.drift.cells.counts, observed.drift.cells.means
    is_open = np.ones(counts.shape, bool)
    if experiment.open_arms is not None:
        is_open = experiment.open_arms[first_periods(experiment, observed.drift.starts)]
    even = is_open * counts.sum(axis=1, keepdims=True) / is_open.sum(axis=1, keepdims=True)

    # An absent arm counts as the stretch's busiest, less the gap between the two.
    z, busiest, absent = -probit(alpha / 2), counts.argmax(axis=1), even * (counts == 0)
    surplus = counts - even + absent
    surplus[range(len(counts)), busiest] -= absent.sum(axis=1)
    total = float((surplus * means).sum())
    error = float(np.sqrt((surplus**2 * observed.cell_variances / np.maximum(counts, 1)).sum()))
    earned = np.array([total, total - z * error, total + z * error])

    @cache
    def gap(arm: int, rival: int) -> list[float]:
        """The part of it that is credited, and its interval."""
        if not (test := batched_test(observed, Difference(arm, rival))):
            return [np.nan] * 3
        clear = np.array(test.answer(max(z, _CLEAR_GAP))[1:3], float)
        return [
            credited := float(np.clip(0, *clear)),
            min(clear[0], credited),
            max(clear[1], credited),
        ]

    for stretch, arm in np.argwhere(absent).tolist():
        earned += absent[stretch, arm] * np.array(gap(int(busiest[stretch]), arm))
    if not np.isfinite(earned).all():
        return {}
    estimate, *ends = (observed.arms.direction * earned + 0.0).tolist()
    return {"earned": estimate, "earned_lower": min(ends), "earned_upper": max(ends)}

"""A bandit's differences, with the stretches weighted by their precision.

That follows the likelihood, which a rule's answering to outcomes does not change. So it is what a
fleet should shrink: the rows' own estimates give up evidence to stay normal, and shrink too far.
"""

from typing import Any

from sbi_ray.inference.model.estimands import Difference, Estimand
from sbi_ray.inference.model.observed import Observed


def pooled_columns(view: Observed, target: Estimand) -> dict[str, Any]:
    """None but for the reward's differences under a design that adapts."""
    experiment = view.experiment
    applies = (
        isinstance(target, Difference) and not target.metric and view.plan.design.policy.adapts
    )
    if not applies or experiment.clusters or not experiment.is_mature:
        return {}
    cells = view.comparisons
    precisions = cells.precisions(target.arms)
    if not (total := float(precisions.sum())):
        return {}
    return {
        "pooled_estimate": target.value(precisions @ cells.means / total),
        "pooled_error": total**-0.5,
    }

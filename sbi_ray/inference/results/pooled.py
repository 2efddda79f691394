"""A bandit's differences by least squares, with a term for each arm and each stretch.

That follows the likelihood, which a rule's answering to outcomes does not change. So it is what a
fleet should shrink: the rows' own estimates give up evidence to stay normal, and shrink too far.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.inference.model.estimands import Difference, Estimand
from sbi_ray.inference.model.observed import Observed


@dataclass
class PooledFit:
    observed: Observed

    def columns(self, target: Estimand) -> dict[str, Any]:
        """None but for the reward's differences under a design that adapts."""
        experiment, adapts = self.observed.experiment, self.observed.plan.design.policy.adapts
        if not (adapts and isinstance(target, Difference)) or target.metric or experiment.clusters:
            return {}
        cells = self.observed.comparisons
        if not cells.precisions(target.arms).any():
            return {}
        contrast = np.subtract(*self._inverse[target.arms])
        unit_weights = contrast - (self._shares @ contrast)[:, None]
        # The arms share a variance, as a starved arm's own would follow its bad luck.
        variances = (self._shares * cells.variances).sum(axis=1, keepdims=True)
        return {
            "pooled_estimate": float((unit_weights * cells.counts * cells.means).sum()),
            "pooled_error": float((unit_weights**2 * cells.counts * variances).sum() ** 0.5),
        }

    @cached_property
    def _shares(self) -> Floats:
        counts = self.observed.comparisons.counts
        return np.asarray(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))

    @cached_property
    def _inverse(self) -> Floats:
        """Of the arms' normal equations, once the stretches' terms are taken out."""
        counts = self.observed.comparisons.counts
        equations = np.diag(counts.sum(axis=0)) - self._shares.T @ counts
        return np.linalg.pinv(equations, rcond=1e-12, hermitian=True)

"""How a metric's variance changes under a null, beyond what its family says.

A skewed metric varies more where its mean is nearer its long tail, and subtracting what covariates
predict takes variance away. See "Metrics and the verdict" in docs/method.md.
"""

from dataclasses import dataclass

import numpy as np

from sbi_ray.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Spread:
    """The terms of those two corrections; the defaults make none. Arrays are by arm."""

    # The share by which the variance grows for each unit that the mean rises.
    slopes: Floats | float = 0.0
    # The standard deviation of the covariates' prediction, and its correlation with the metric.
    predicted_sd: float = 0.0
    predicted_correlations: Floats | float = 0.0

    def growth(self, shifts: Floats) -> Floats:
        """The factor on the variance when the means move by `shifts`: 1 + slope · shift, or 1.

        A sample that missed a long tail understates both its mean and its variance, so nulls on
        that side get more variance. By our own cautious rule, those on the other side get no less.
        """
        return np.asarray(1 + np.maximum(self.slopes * shifts, 0))

    def less_predicted(self, variances: Floats) -> Floats:
        """The variance of the metric y less the prediction p: Var(y) - 2 Cov(y, p) + Var(p).

        It can exceed `variances` where the metric hardly varies, as at a rate near 0.
        """
        shared = self.predicted_correlations * self.predicted_sd * np.sqrt(np.maximum(variances, 0))
        return np.asarray(variances - 2 * shared + self.predicted_sd**2)

"""The usual interval."""

import math

from sbi_ray.experiment import Target
from sbi_ray.inference.arms import Arms
from sbi_ray.inference.curve import probit
from sbi_ray.inference.findings import Findings


def normal_findings(estimate: float, error: float, target: Target, alpha: float) -> Findings:
    reach = -probit(alpha / 2) * error
    p_value = max(math.erfc(abs(estimate) / error / math.sqrt(2)), math.ulp(0))
    return Findings(
        estimate,
        estimate - reach,
        estimate + reach,
        p_value=None if target.reference is None else p_value,
    )


def wald(arms: Arms, target: Target, alpha: float) -> Findings:
    found = normal_findings(
        arms.sample_estimate(target), arms.standard_error(target), target, alpha
    )
    warning = "wald ignores adaptivity and may cover too rarely. Use it only for comparison."
    return found._replace(warnings=(warning,))

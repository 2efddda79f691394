"""The rival methods, which need no simulation."""

from collections.abc import Callable
from functools import partial

from sbi_ray.experiment import Target
from sbi_ray.inference.baselines import aipw, sequences, wald
from sbi_ray.inference.findings import Findings
from sbi_ray.inference.observed import Observed

# Each is given what was observed, a target and alpha.
BASELINES: dict[str, Callable[[Observed, Target, float], Findings]] = {
    "wald": lambda observed, target, alpha: wald.wald(observed.arms, target, alpha),
    "aipw_constant": partial(aipw.adaptively_weighted, two_point=False),
    "aipw_two_point": partial(aipw.adaptively_weighted, two_point=True),
    "bernstein_sequence": sequences.empirical_bernstein,
    "asymptotic_sequence": sequences.asymptotic,
}


def baseline(name: str, observed: Observed, target: Target, alpha: float) -> Findings:
    """The named baseline's findings, kept within the values that the target can take."""
    found = BASELINES[name](observed, target, alpha).within(*observed.arms.bounds(target))
    if found.lower is not None and found.lower == found.upper:
        return Findings.none("not_applicable", f"{name} gives only impossible values here.")
    return found

"""Checks that the log is what the simulation assumes. Each warning says what to do."""

from sbi_ray.inference.diagnostics.assignments import assignment_warnings
from sbi_ray.inference.diagnostics.differences import difference_warnings
from sbi_ray.inference.diagnostics.outcomes import rounded_rate_warnings, target_warnings
from sbi_ray.inference.fitting.observed import Observed

__all__ = ["experiment_warnings", "target_warnings"]


def experiment_warnings(observed: Observed) -> tuple[str, ...]:
    return (
        *assignment_warnings(observed),
        *difference_warnings(observed.drift),
        *rounded_rate_warnings(observed),
    )

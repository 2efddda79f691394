"""Checks that the log is what the simulation assumes. Each warning says what to do."""

from sbi_ray.inference.diagnostics.assignments import assignment_warnings
from sbi_ray.inference.diagnostics.design_free import design_free_notes
from sbi_ray.inference.diagnostics.differences import difference_warnings
from sbi_ray.inference.diagnostics.outcomes import rounded_rate_warnings, target_warnings
from sbi_ray.inference.fitting.observed import Observed

__all__ = ["experiment_warnings", "target_warnings"]


def experiment_warnings(observed: Observed) -> tuple[str, ...]:
    design = assignment_warnings if observed.resimulable else design_free_notes
    # Targeting that changes over time moves the plain means' differences too.
    moved = () if observed.weighs_units else difference_warnings(observed.drift)
    return (*design(observed), *moved, *rounded_rate_warnings(observed))

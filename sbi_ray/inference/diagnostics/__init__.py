"""Checks that the log is what the methods assume. Each returns warnings that say what to do."""

from dataclasses import replace

from sbi_ray.core.notices import Code, Notice
from sbi_ray.inference.diagnostics.assignments import assignment_warnings
from sbi_ray.inference.diagnostics.design_free import design_free_notes
from sbi_ray.inference.diagnostics.differences import difference_warnings
from sbi_ray.inference.diagnostics.late_outcomes import late_outcome_warnings
from sbi_ray.inference.diagnostics.outcomes import rounded_rate_warnings, target_warnings
from sbi_ray.inference.diagnostics.sample_ratio import sample_ratio_warnings
from sbi_ray.inference.model.observed import Observed

__all__ = ["experiment_checks", "experiment_warnings", "metric_warnings", "target_warnings"]


def experiment_checks(observed: Observed) -> tuple[tuple[Notice, ...], tuple[str, ...]]:
    """The warnings that concern every row, and the codes of those checks that ran and passed."""
    # A check gives None where it cannot run.
    checks = {
        Code.SAMPLE_RATIO_MISMATCH: sample_ratio_warnings(observed),
        Code.DESIGN_MISFIT: assignment_warnings(observed) if observed.resimulable else None,
    }
    notices = [notice for found in checks.values() for notice in found or ()]
    if observed.plan.design.adapts:  # a wrong design is then the likelier cause of both
        notices.sort(key=lambda notice: notice.code != Code.DESIGN_MISFIT)
    if notices:  # both judge the counts, so neither vouches for them against the other
        checks = {}
    notices += () if observed.resimulable else design_free_notes(observed)
    notices += (*_moving_differences(observed), *rounded_rate_warnings(observed))
    # They also move the differences, and make a bandit's assignments seem implausible.
    first = 1 if notices and notices[0].code == Code.SAMPLE_RATIO_MISMATCH else 0
    notices[first:first] = late_outcome_warnings(observed)
    return tuple(notices), tuple(code.value for code, found in checks.items() if found == ())


def experiment_warnings(observed: Observed) -> tuple[Notice, ...]:
    return experiment_checks(observed)[0]


def metric_warnings(view: Observed) -> tuple[Notice, ...]:
    """Those that concern one metric's rows. The reward's are among the experiment's."""
    if not view.derivation:
        return ()
    is_reward = view.experiment.reward.name == view.derivation.source.experiment.reward.name
    checked = () if is_reward else (*late_outcome_warnings(view), *_moving_differences(view))
    return view.derivation.notes + checked


def _moving_differences(view: Observed) -> tuple[Notice, ...]:
    # Targeting that changes over time moves the plain means' differences too.
    if view.weighs_units or view.experiment.clusters or not view.in_time_order:
        return ()
    if not view.experiment.is_mature:
        return ()
    fit = (replace(view, steady=False) if view.steady else view).drift
    return difference_warnings(fit, view.effects_may_move or view.fixed_split)

"""The warning that the declared design could not have made the log's assignments.

Resimulating the wrong design gives wrong intervals, so every log is checked. `design_check` does
the testing and looks for designs that fit; this module words the result.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sbi_ray.core.experiment import Experiment, Metric
from sbi_ray.core.notices import Code, Notice
from sbi_ray.designs.modifiers.logistics import Planned
from sbi_ray.inference.diagnostics.design_check.misfit import Misfit, misfit_of
from sbi_ray.inference.diagnostics.design_check.search import suggestions
from sbi_ray.inference.diagnostics.design_check.wording import as_advice
from sbi_ray.inference.model.observed import Observed

_MISFIT = "The log's assignments are implausible under the declared design"
_UNCHECKED = Notice.of(
    Code.DESIGN_UNCHECKED,
    "The assignments were not checked against the design, whose probabilities cannot be "
    "recomputed from this log's totals. Confirm the design's settings yourself.",
)
_SINGLE_BATCH = "the log is a single batch: give totals for each update of the design"
_AT_ANY_ARRIVALS = "whenever in their window the outcomes arrived"
_CONFIRM = (
    "Nothing was changed, and a rule that fits need not be the one that ran: confirm it against "
    "your system's settings before you edit the design."
)
_UNEVEN = (
    "If the split was not set so, units are missing or a bandit made it, and declaring weights "
    "would only hide that."
)
_WITHDRAWN = (
    "If an arm was withdrawn for its results, that would only hide it: declare the rule, such as "
    "drop_below, or leave the design unknown."
)
# Settings that would silence the warning on a log that they do not describe.
_CAUTIONS = {"weights": _UNEVEN, "last_batch": _WITHDRAWN, "last_unit": _WITHDRAWN}
_CHECKS = (
    "Check the policy, its settings and their defaults, where batches begin (and in which time "
    "zone), that the outcome column is the one that the design saw, and that no units are "
    "repeated or missing. If outcomes arrive late, give --matures-after. For a segment of the "
    "bandit's traffic, give --by and not --where."
)
_PROBABILITY_COLUMN = (
    "Check too that the probability is that of the arm that the unit got, and did not depend on "
    "the unit's context."
)
_UNKNOWN = 'If you cannot find the rule, {}declare `policy = "unknown"`.'


def assignment_warnings(observed: Observed) -> tuple[Notice, ...] | None:
    """A warning if the log does not fit its design, or if a bandit's cannot be checked.

    None if it was not checked, and needs no warning.
    """
    if observed.in_time_order:
        return _misfit_warnings(observed)
    # Only the totals can show a misfit. But the rows may be in order, and would then explain it.
    of_totals = _misfit_warnings(_as_one_batch(observed))
    return of_totals and (_misfit_warnings(observed) or of_totals)


def _misfit_warnings(observed: Observed) -> tuple[Notice, ...] | None:
    experiment, design = observed.experiment, observed.plan.design
    if (shares := observed.plausible_shares) is None:
        return (_UNCHECKED,) if design.policy.adapts else None
    if is_rough := observed.probabilities is None:
        experiment = replace(experiment, probabilities=None)
    if not (misfit := misfit_of(experiment, design, shares)):
        return ()
    if len(experiment.counts) == 1 and design.adapts:  # final totals say nothing of a rule
        hint, advice = _SINGLE_BATCH, _CHECKS
    elif is_rough:
        hint, advice = _AT_ANY_ARRIVALS, f"{_CHECKS} {_UNKNOWN.format('')}"
    elif fixes := suggestions(observed):
        hint, advice = "" if misfit.is_guess else misfit.hint, _suggested(fixes)
    else:
        hint, advice = misfit.hint, _nothing_found(experiment, misfit)
    aside = f" ({hint})" if hint else ""
    text = f"{_MISFIT}{aside}, so the intervals may be wrong. {advice}"
    return (Notice.of(Code.DESIGN_MISFIT, text),)


def _as_one_batch(observed: Observed) -> Observed:
    """The log's totals alone, for a fixed split whose rows may be in any order."""
    experiment, (counts, sums, deviations) = observed.experiment, observed.arms.totals
    reward = Metric(experiment.reward.name, sums[None], deviations[None], experiment.reward.binary)
    logged = experiment.probabilities
    if logged is not None:
        logged = np.nansum(logged * experiment.counts, axis=0)[None] / np.where(
            counts, counts, np.nan
        )
    units = counts.astype(np.int64)[None]
    totals = Experiment(experiment.name, experiment.arms, units, reward, probabilities=logged)
    design = observed.plan.design
    # A plan counted in units would refuse a batch, and has no bearing on a fixed split's shares.
    unplanned = tuple(part for part in design.modifiers if not isinstance(part, Planned))
    return Observed.of(totals, replace(design, modifiers=unplanned), "auto", observed.interim)


def _suggested(fixes: Sequence[Mapping[str, Any]]) -> str:
    fits = f"The log fits {'; or '.join(map(as_advice, fixes))}."
    cautions = [text for name, text in _CAUTIONS.items() if any(fix.get(name) for fix in fixes)]
    return " ".join([fits, _CONFIRM, *cautions])


def _nothing_found(experiment: Experiment, misfit: Misfit) -> str:
    has_periods = experiment.period_labels or experiment.reward.weighted
    unknown = _UNKNOWN.format("" if has_periods else "add a column of batches or times and ")
    column = [_PROBABILITY_COLUMN] * misfit.counts_fit
    return " ".join(["No nearby design was found to fit.", _CHECKS, *column, unknown])

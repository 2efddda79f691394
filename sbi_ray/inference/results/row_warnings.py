"""Which warnings each result row carries. This is where a new check of `diagnostics` is called.

They come in this order: the reader's, the experiment's, the metric's, and the target's.
"""

from functools import cache, cached_property

from sbi_ray.core.notices import Code, Notice
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.diagnostics import experiment_checks, metric_warnings, target_warnings
from sbi_ray.inference.diagnostics.design_free import starved_warnings
from sbi_ray.inference.diagnostics.drift import adjustment_notes, means_drift
from sbi_ray.inference.diagnostics.largest_unit import dominant_unit_notes
from sbi_ray.inference.diagnostics.outcomes import assumed_spread_notes, has_enough_units
from sbi_ray.inference.model.estimands import Estimand
from sbi_ray.inference.testing.methods import Envelope

_INTERIM = Notice.of(
    Code.STILL_RUNNING,
    "The experiment is still running, and acting on a fixed-horizon interval at one of many looks "
    "is peeking. Decide by the confidence sequence, or wait for the end. If it ended as planned, "
    "say so with --final.",
)
_STOPPED = Notice.of(
    Code.STOPPED_EARLY,
    "The experiment was watched, and ended without completing a plan, so only the confidence "
    "sequence holds. If its end was fixed beforehand, say so with --final.",
)
_LITTLE_OVERLAP = Notice.of(
    Code.LITTLE_OVERLAP,
    "The arms overlap too little in time to tell drift from a difference, so this interval assumes "
    "constant means. Give --drift none if you know that they were.",
)
_MEANS_DRIFT = Notice.of(
    Code.MEANS_DRIFT,
    "The arms' means seem to drift over time, and this interval assumes that they do not. An arm "
    "that got its units in good periods looks too good. Use the method envelope, with "
    "--drift auto or adjust.",
)


class RowWarnings:
    def __init__(self, analysis: Analysis, whole: "RowWarnings | None" = None) -> None:
        """A segment is not checked again, and carries the warnings of the `whole` experiment."""
        self._analysis, self._whole = analysis, whole
        self._means_drift = cache(lambda metric: means_drift(analysis.views[metric]))

    @cached_property
    def _checks(self) -> tuple[tuple[Notice, ...], tuple[str, ...]]:
        return self._whole._checks if self._whole else experiment_checks(self._analysis.observed)

    @property
    def passed(self) -> tuple[str, ...]:
        """The codes of the warnings that the whole experiment was checked for, and did not get."""
        observed = self._analysis.observed
        has_enough = observed.experiment.is_mature and has_enough_units(observed)
        return self._checks[1] + (Code.FEW_UNITS.value,) * has_enough

    @cached_property
    def _of_metric(self) -> list[tuple[Notice, ...]]:
        analysis = self._analysis
        notes = analysis.experiment.notes
        if self._whole:  # which has said how many units wait
            own = tuple(note for note in notes if note.code != Code.UNITS_WAITING)
            notes = self._whole._analysis.experiment.notes + own
        general = notes + self._checks[0]
        watched = (_STOPPED if analysis.settings.stopped else _INTERIM,)
        of_metrics = map(metric_warnings, (self._whole or self)._analysis.views)
        return [
            general + watched * view.interim + its
            for view, its in zip(analysis.views, of_metrics, strict=True)
        ]

    def of(self, method: str, target: Estimand, has_interval: bool = True) -> tuple[Notice, ...]:
        """All of a row's warnings, but for those that its search or formula adds."""
        notices, view = self._of_metric[target.metric], self._analysis.views[target.metric]
        if not has_interval:
            return notices
        notices += self.of_drift(method, target) + target_warnings(view, target)
        for arm in target.arms:
            notices += assumed_spread_notes(view, arm) + dominant_unit_notes(view, arm)
        return notices

    def of_drift(self, method: str, target: Estimand) -> tuple[Notice, ...]:
        """What drift could still do to a row's interval, or what allowing for it costs."""
        analysis, view = self._analysis, self._analysis.views[target.metric]
        if len(view.drift.starts) == 1 or view.fixed_split:
            return ()
        if method == "batched_ols" and (starved := starved_warnings(view, target)):
            return starved
        assumes_constant = analysis.drift_setting(target) == "none"
        if not analysis.is_adjusted(method, target):
            if method == Envelope.name and not assumes_constant:
                return (_LITTLE_OVERLAP,)
            return (_MEANS_DRIFT,) * self._means_drift(target.metric)
        return self._costs if method == Envelope.name and not target.metric else ()

    @cached_property
    def _costs(self) -> tuple[Notice, ...]:
        analysis = self._analysis
        chosen = (one for one in analysis.targets if analysis.drift_setting(one) == "auto")
        adjusted = [
            one for one in chosen if not one.metric and analysis.is_adjusted(Envelope.name, one)
        ]
        return () if analysis.observed.interim else adjustment_notes(analysis.observed, adjusted)

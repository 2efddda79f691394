"""Assembling result rows from an analysis's tallies, without simulating."""

from sbi_ray.core.interval import Interval
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.answers import Answer
from sbi_ray.inference.baselines import baseline
from sbi_ray.inference.diagnostics import experiment_warnings, target_warnings
from sbi_ray.inference.estimands import Estimand
from sbi_ray.inference.fitting.observed import Observed
from sbi_ray.inference.remarks import DriftRemarks
from sbi_ray.inference.resimulation.methods import METHODS
from sbi_ray.inference.resimulation.tallies import Tallies
from sbi_ray.inference.search.curve import Point

_INTERIM = (
    "The experiment is still running, and acting on a fixed-horizon interval at one of many looks "
    "is peeking. Decide by the confidence sequence, or wait for the end. If it ended as planned, "
    "say so with --final."
)


def answer(analysis: Analysis, method: str, target: Estimand, curves: list[list[Point]]) -> Answer:
    if found := analysis.obstacle(method, target):
        return found
    if method in METHODS:
        number = analysis.numbers[analysis.labels(method, target)]
        found = analysis.questions[number].search.answer(curves[number])
        p_values = (point.p_value for point in curves[number] if point.null == target.no_effect)
        found = found._replace(p_value=next(p_values, None))
    else:
        found = baseline(method, analysis.observed, target, analysis.alpha, analysis.settings.drift)
    return found._replace(p_value=found.p_value and min(1.0, found.p_value * analysis.comparisons))


def general_warnings(observed: Observed) -> tuple[str, ...]:
    """Those that concern every result of an experiment."""
    return (
        observed.experiment.notes + experiment_warnings(observed) + (_INTERIM,) * observed.interim
    )


def intervals(analysis: Analysis, tallies: Tallies) -> list[Interval]:
    observed, settings, curves = analysis.observed, analysis.settings, analysis.curves(tallies)
    general, drift = general_warnings(observed), DriftRemarks(analysis)

    def row(method: str, target: Estimand) -> Interval:
        found, sequence = answer(analysis, method, target, curves), Answer.none("")
        own: tuple[str, ...] = ()
        if found.lower is not None:
            own = drift.warnings(method, target) + target_warnings(observed, target)
        if observed.interim:
            sequence = answer(analysis, "asymptotic_sequence", target, curves)
        pulls = observed.arms.totals.counts[target.arms]
        return Interval(
            analysis.experiment.name,
            *analysis.labels(method, target),
            n=int(pulls.sum()),
            sample_estimate=target.value(observed.arms.means) if pulls.all() else None,
            confidence_level=settings.confidence_level,
            simultaneous=settings.simultaneous,
            interim=observed.interim,
            sequence_lower=sequence.lower,
            sequence_upper=sequence.upper,
            drift=drift.label(method, target),
            **found._replace(warnings=general + own + found.warnings)._asdict(),
        )

    return [row(method, target) for method in settings.method for target in analysis.targets]

"""Assembling result rows from an analysis's tallies, without simulating."""

from sbi_ray.experiment import Interval, Target
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.baselines import baseline
from sbi_ray.inference.curve import Point
from sbi_ray.inference.diagnostics import experiment_warnings, target_warnings
from sbi_ray.inference.findings import Findings, obstacle
from sbi_ray.inference.methods import METHODS
from sbi_ray.inference.observed import Observed
from sbi_ray.inference.tallies import Tallies

_INTERIM = (
    "The experiment is still running, and acting on a fixed-horizon interval at one of many looks "
    "is peeking. Decide by the confidence sequence, or wait for the end. If it has ended, say so "
    "with --final."
)


def findings(
    analysis: Analysis, method: str, target: Target, curves: list[list[Point]]
) -> Findings:
    if found := obstacle(analysis.arms, target, analysis.experiment.arms):
        return found
    if method in METHODS:
        number = analysis.numbers[analysis.labels(method, target)]
        found = analysis.questions[number].search.findings(curves[number])
        if target.reference is not None:
            at_zero = (point.p_value for point in curves[number] if point.null == 0)
            found = found._replace(p_value=next(at_zero, None))
    else:
        found = baseline(method, analysis.observed, target, analysis.alpha)
    return found._replace(p_value=found.p_value and min(1.0, found.p_value * analysis.comparisons))


def general_warnings(observed: Observed) -> tuple[str, ...]:
    """Those that concern every result of an experiment."""
    return (
        observed.experiment.notes + experiment_warnings(observed) + (_INTERIM,) * observed.interim
    )


def intervals(analysis: Analysis, tallies: Tallies) -> list[Interval]:
    observed, settings, curves = analysis.observed, analysis.settings, analysis.curves(tallies)
    general = general_warnings(observed)

    def row(method: str, target: Target) -> Interval:
        found, sequence = findings(analysis, method, target, curves), Findings.none("")
        own = target_warnings(observed, target) if found.lower is not None else ()
        if observed.interim:
            sequence = findings(analysis, "asymptotic_sequence", target, curves)
        pulls = observed.arms.totals.counts[target.arms]
        return Interval(
            analysis.experiment.name,
            *analysis.labels(method, target),
            n=int(pulls.sum()),
            sample_estimate=observed.arms.sample_estimate(target) if pulls.all() else None,
            confidence_level=settings.confidence_level,
            simultaneous=settings.simultaneous,
            interim=observed.interim,
            sequence_lower=sequence.lower,
            sequence_upper=sequence.upper,
            **found._replace(warnings=general + own + found.warnings)._asdict(),
        )

    return [row(method, target) for method in settings.method for target in analysis.targets]

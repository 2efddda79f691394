"""Analysing made-up experiments, and scoring the answers against the truth."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sbi_ray.core.experiment import Experiment
from sbi_ray.inference.agenda import Labels
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.answering import answer
from sbi_ray.inference.diagnostics import target_warnings
from sbi_ray.inference.estimands import Estimand
from sbi_ray.inference.remarks import DriftRemarks
from sbi_ray.inference.resimulation.methods import METHODS
from sbi_ray.inference.settings import Settings
from sbi_ray.numerics.lanes import LANES
from sbi_ray.simulation.made_up import Setup

# Like the built-in `map`. Results must come in order, so that sums do not depend on timing.
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


class Trial(NamedTuple):
    """One method's answer for one target. NaN marks what was not computed."""

    too_high: float  # the whole interval lies above the truth
    too_low: float
    warned: float
    adjusted: float
    width: float = math.nan
    error: float = math.nan
    excludes_zero: float = math.nan


@dataclass(frozen=True)
class Performance:
    """Shares and averages are over the experiments that got an interval."""

    method: str
    arm: str
    reference: str | None
    truth: float
    experiments: int
    answered: int
    coverage: float | None = None
    coverage_error: float | None = None
    too_high: float | None = None
    too_low: float | None = None
    width: float | None = None
    bias: float | None = None
    rmse: float | None = None
    power: float | None = None  # how often a difference's interval excludes zero
    warned: float | None = None  # of too few outcomes, or too skewed ones
    adjusted: float | None = None  # for drift


def truth_of(setup: Setup, target: Estimand, experiment: Experiment | None = None) -> float:
    """Under drift, an experiment that stopped early has the truth of the traffic that it had."""
    return target.value(
        setup.true_means(experiment.horizon) if experiment else setup.truth.means[0]
    )


def made_up(setup: Setup, seed: int, experiments: int, group: int) -> Iterator[Experiment]:
    """The experiments of one group, of `experiments` in all."""
    return islice(setup.experiments("trial", seed, group), experiments - group * LANES)


def groups_of(experiments: int) -> range:
    return range(math.ceil(experiments / LANES))


def calibrate(
    setup: Setup,
    settings: Settings,
    experiments: int,
    *,
    coverage_only: bool = False,
    map_: Map = map,
) -> list[Performance]:
    """With `coverage_only` the true value is tested, and no interval searched for."""
    first = Analysis(next(made_up(setup, settings.seed, 1, 0)), setup.design, settings)
    trials: defaultdict[Labels, list[Trial]] = defaultdict(list)
    task = partial(_trial_group, setup, settings, experiments, coverage_only)
    for group in map_(task, groups_of(experiments)):
        for labels, trial in group:
            trials[labels].append(trial)
    return [
        _performance(
            labels := first.labels(method, target),
            truth_of(setup, target),
            experiments,
            trials[labels],
        )
        for method in settings.method
        for target in first.targets
    ]


def _trial_group(
    setup: Setup, settings: Settings, experiments: int, coverage_only: bool, group: int
) -> list[tuple[Labels, Trial]]:
    trials: list[tuple[Labels, Trial]] = []
    for experiment in made_up(setup, settings.seed, experiments, group):
        trials += _trials(setup, Analysis(experiment, setup.design, settings), coverage_only)
    return trials


def _trials(
    setup: Setup, analysis: Analysis, coverage_only: bool
) -> Iterator[tuple[Labels, Trial]]:
    curves = [] if coverage_only else analysis.curves(analysis.complete())
    remarks, level = DriftRemarks(analysis), analysis.alpha / 2
    for method, target in analysis.rows:
        if analysis.obstacle(method, target):
            continue
        labels, truth = (
            analysis.labels(method, target),
            truth_of(setup, target, analysis.experiment),
        )
        warned = bool(target_warnings(analysis.observed, target))
        marks = (warned, remarks.label(method, target) == "adjusted")
        if coverage_only and method in METHODS:
            point = analysis.test(analysis.numbers[labels], truth)
            yield labels, Trial(point.upper_tail <= level, point.lower_tail <= level, *marks)
            continue
        estimate, lower, upper, *_ = answer(analysis, method, target, curves)
        if estimate is not None and lower is not None and upper is not None:
            excludes_zero = math.nan if target.no_effect is None else not lower <= 0 <= upper
            measures = (upper - lower, estimate - truth, excludes_zero)
            yield labels, Trial(lower > truth, upper < truth, *marks, *measures)


def _performance(
    labels: Labels, truth: float, experiments: int, trials: list[Trial]
) -> Performance:
    if not trials:
        return Performance(*labels[:3], truth, experiments, 0)
    table = np.array(trials, np.float64)
    mean = Trial(*table.mean(axis=0).tolist())
    coverage = 1 - mean.too_high - mean.too_low
    smoothed = (coverage * len(trials) + 1) / (len(trials) + 2)  # or no miss would mean no error
    figures = {
        "coverage": coverage,
        "coverage_error": math.sqrt(smoothed * (1 - smoothed) / len(trials)),
        "too_high": mean.too_high,
        "too_low": mean.too_low,
        "width": mean.width,
        "bias": mean.error,
        "rmse": math.sqrt(np.mean([trial.error**2 for trial in trials])),
        "power": mean.excludes_zero,
        "warned": mean.warned,
        "adjusted": mean.adjusted,
    }
    known: dict[str, Any] = {
        name: value for name, value in figures.items() if not math.isnan(value)
    }
    return Performance(*labels[:3], truth, experiments, len(trials), **known)

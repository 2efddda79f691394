"""Analysing made-up experiments, and scoring the answers against the truth."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sbi_ray.experiment import Experiment, Target
from sbi_ray.inference import results
from sbi_ray.inference.analysis import Analysis, Labels
from sbi_ray.inference.diagnostics import target_warnings
from sbi_ray.inference.methods import METHODS
from sbi_ray.inference.settings import Settings
from sbi_ray.numerics.lanes import LANES
from sbi_ray.simulation.logs import World

# Like the built-in `map`. Results must come in order, so that sums do not depend on timing.
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


class Answer(NamedTuple):
    """One method's answer for one target. NaN marks what was not computed."""

    too_high: float  # the whole interval lies above the truth
    too_low: float
    warned: float
    width: float = math.nan
    error: float = math.nan
    excludes_zero: float = math.nan


@dataclass(frozen=True)
class Score:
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


def truth_of(world: World, target: Target) -> float:
    return float(world.means[target.arm] - world.means[target.arms[1:]].sum())


def made_up(world: World, seed: int, experiments: int, group: int) -> Iterator[Experiment]:
    """The experiments of one group, of `experiments` in all."""
    return islice(world.experiments("trial", seed, group), experiments - group * LANES)


def groups_of(experiments: int) -> range:
    return range(math.ceil(experiments / LANES))


def calibrate(
    world: World,
    settings: Settings,
    experiments: int,
    *,
    coverage_only: bool = False,
    map_: Map = map,
) -> list[Score]:
    """With `coverage_only` the true value is tested, and no interval searched for."""
    first = Analysis(next(made_up(world, settings.seed, 1, 0)), world.design, settings)
    answers: defaultdict[Labels, list[Answer]] = defaultdict(list)
    task = partial(_answer_group, world, settings, experiments, coverage_only)
    for group in map_(task, groups_of(experiments)):
        for labels, answer in group:
            answers[labels].append(answer)
    return [
        _score(
            labels := first.labels(method, target),
            truth_of(world, target),
            experiments,
            answers[labels],
        )
        for method in settings.method
        for target in first.targets
    ]


def _answer_group(
    world: World, settings: Settings, experiments: int, coverage_only: bool, group: int
) -> list[tuple[Labels, Answer]]:
    answers: list[tuple[Labels, Answer]] = []
    for experiment in made_up(world, settings.seed, experiments, group):
        answers += _answers(world, Analysis(experiment, world.design, settings), coverage_only)
    return answers


def _answers(
    world: World, analysis: Analysis, coverage_only: bool
) -> Iterator[tuple[Labels, Answer]]:
    curves = [] if coverage_only else analysis.curves(analysis.complete())
    for method in analysis.settings.method:
        for target in analysis.targets:
            labels, truth = analysis.labels(method, target), truth_of(world, target)
            if coverage_only and method in METHODS:
                if labels in analysis.numbers:
                    point, level = (
                        analysis.test(analysis.numbers[labels], truth),
                        analysis.alpha / 2,
                    )
                    warned = bool(target_warnings(analysis.observed, target))
                    yield (
                        labels,
                        Answer(point.upper_tail <= level, point.lower_tail <= level, warned),
                    )
                continue
            estimate, lower, upper, *_ = results.findings(analysis, method, target, curves)
            if estimate is not None and lower is not None and upper is not None:
                warned = bool(target_warnings(analysis.observed, target))
                excludes_zero = math.nan if target.reference is None else not lower <= 0 <= upper
                misses = (lower > truth, upper < truth)
                yield (
                    labels,
                    Answer(*misses, warned, upper - lower, estimate - truth, excludes_zero),
                )


def _score(labels: Labels, truth: float, experiments: int, answers: list[Answer]) -> Score:
    if not answers:
        return Score(*labels, truth, experiments, 0)
    table = np.array(answers, np.float64)
    mean = Answer(*table.mean(axis=0).tolist())
    coverage = 1 - mean.too_high - mean.too_low
    smoothed = (coverage * len(answers) + 1) / (len(answers) + 2)  # or no miss would mean no error
    figures = {
        "coverage": coverage,
        "coverage_error": math.sqrt(smoothed * (1 - smoothed) / len(answers)),
        "too_high": mean.too_high,
        "too_low": mean.too_low,
        "width": mean.width,
        "bias": mean.error,
        "rmse": math.sqrt(np.mean([answer.error**2 for answer in answers])),
        "power": mean.excludes_zero,
        "warned": mean.warned,
    }
    known: dict[str, Any] = {
        name: value for name, value in figures.items() if not math.isnan(value)
    }
    return Score(*labels, truth, experiments, len(answers), **known)

"""Making up one design's experiments, and analysing them as a real one will be."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from sbi_ray.calibration.trials import groups_of, made_up
from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.core.experiment import Experiment
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.baselines.spending_sequence import score_beyond, spending_sequence
from sbi_ray.inference.diagnostics import target_warnings
from sbi_ray.inference.model.answer import obstacle
from sbi_ray.inference.model.observed import Observed
from sbi_ray.inference.model.timetable import Timetable
from sbi_ray.inference.search.contest import Contest
from sbi_ray.inference.search.curve import Point
from sbi_ray.inference.search.one_test import OneTest
from sbi_ray.inference.search.questions import Question, RowQuestion
from sbi_ray.inference.settings import Settings
from sbi_ray.inference.testing.tallies import settled
from sbi_ray.numerics.normal import upper_tail
from sbi_ray.planner.goal import Goal
from sbi_ray.simulation.made_up import Setup

METHOD = "envelope"
_GROUPS_FOR_EACH_WITH_WIDTHS, _FEWEST_GROUPS_WITH_WIDTHS = 4, 2
_NIGHTS_OF_SINGLE_UNITS = 14


class Ending(NamedTuple):
    """How one made-up experiment turned out."""

    shown: bool  # a difference, with its true sign if it has one
    wrong_sign: bool
    no_interval: bool
    warned: bool
    picks_best: bool
    units: int
    regret: float
    regret_after_stop: float  # a part of `regret`
    batches: int
    width: float  # infinite without an interval; NaN if it was not measured


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """Each group of experiments gives the same endings wherever and whenever it is run."""

    setup: Setup
    goal: Goal
    settings: Settings
    experiments: int
    nightly: bool = False  # it stops at the first batch after which the sequence shows a difference

    @property
    def groups(self) -> range:
        return groups_of(self.experiments)

    @property
    def groups_with_widths(self) -> range:
        """A width costs several tests, and varies far less than a verdict does."""
        wanted = len(self.groups) // _GROUPS_FOR_EACH_WITH_WIDTHS
        return self.groups[: max(wanted, _FEWEST_GROUPS_WITH_WIDTHS)]

    def analysis(self, experiment: Experiment) -> Analysis:
        arm, reference = self.goal.target.labels(self.setup.arms)
        asked = {"arm": (arm,), "reference": reference, "interim": False}
        return Analysis(experiment, self.setup.design, self.settings.model_copy(update=asked))

    def first_analysis(self) -> Analysis:
        return self.analysis(next(made_up(self.setup, self.settings.seed, 1, 0)))

    def run(self, widths: bool, after_each: Callable[[], None] | None, group: int) -> list[Ending]:
        endings, widths = [], widths and group in self.groups_with_widths
        for experiment in made_up(self.setup, self.settings.seed, self.experiments, group):
            endings.append(self._ending(self.analysis(experiment), widths))
            if after_each:
                after_each()
        return endings

    def _ending(self, analysis: Analysis, with_width: bool) -> Ending:
        goal, question = self.goal, analysis.question(RowQuestion, METHOD, self.goal.target)
        observed, leader, width = analysis.observed, analysis.contest.favourite, math.nan
        if stop := self.nightly and self._early_stop(analysis):
            observed, critical, side = stop
            leader = Contest(observed, analysis.contest.entrants, analysis.alpha).favourite
            _, lower, upper, *_ = spending_sequence(observed, goal.target, critical)
            width = (upper or 0) - (lower or 0) if with_width else width
        else:
            side = _side(analysis, question) if question else 0
            width = self._width(analysis, question) if with_width else width
        experiment = observed.experiment
        during, after = self._regret(experiment, leader)
        return Ending(
            shown=side == goal.sign if goal.sign else side != 0,
            wrong_sign=side * goal.sign < 0,
            no_interval=not question,
            warned=bool(question and target_warnings(analysis.views[0], goal.target)),
            picks_best=leader in goal.best_arms,
            units=experiment.horizon,
            regret=during + after,
            regret_after_stop=after,
            batches=len(experiment.counts),
            width=width,
        )

    def _early_stop(self, analysis: Analysis) -> tuple[Observed, float, int] | None:
        """The first look before the last that shows a difference: its critical value, and side."""
        whole, target = analysis.observed, self.goal.target
        periods = len(whole.experiment.counts)
        step = -(-periods // _NIGHTS_OF_SINGLE_UNITS) if whole.experiment.per_unit else 1
        for look in range(step, periods, step):
            observed = whole.after(look)
            if not obstacle(observed.arms, target, self.setup.arms):
                so_far, planned = observed.experiment.horizon, int(self.setup.sizes.sum())
                critical = _critical_value(so_far, planned, analysis.alpha)
                beyond, side = score_beyond(observed, target, critical)
                if beyond >= 0:
                    return observed, critical, side
        return None

    def _width(self, analysis: Analysis, question: Question | None) -> float:
        if not question:
            return math.inf
        curves = analysis.curves(settled(analysis.finish(among={question.number})))
        _, lower, upper, *_ = analysis.answer(METHOD, self.goal.target, curves)
        return math.inf if lower is None or upper is None else upper - lower

    def _regret(self, experiment: Experiment, leader: int | None) -> tuple[float, float]:
        """While it ran, and afterwards, when the rest of the planned units get its leader."""
        edges = np.cumsum([0, *experiment.period_sizes])
        lost = np.diff(self._lost_by(np.append(edges, self.setup.sizes.sum())), axis=0)
        shares = experiment.counts / experiment.period_sizes[:, None]
        after = lost[-1].mean() if leader is None else lost[-1, leader]
        return float((shares * lost[:-1]).sum()), float(after)

    def _lost_by(self, units: Integers) -> Floats:
        """Of shape (units, arms): the reward lost if so many first units all got that arm."""
        truth, best = self.setup.truth, self.goal.best_arms[0]
        starts, means = truth.drift or (np.zeros(1, np.int64), truth.means[None])
        gaps = np.abs(means[:, 0] - means[:, 0, best, None])
        knots = np.append(starts, self.setup.sizes.sum())
        totals = np.cumsum([np.zeros(gaps.shape[1]), *(gaps * np.diff(knots)[:, None])], axis=0)
        return np.transpose([np.interp(units, knots, of_arm) for of_arm in totals.T])


@cache
def _critical_value(units: int, planned: int, alpha: float) -> float:
    ends = np.array([0.0, units])
    return Timetable(ends, ends, "unit", planned, True, planned).critical_value(alpha)


def _side(analysis: Analysis, question: Question) -> int:
    """+1 or -1 if the test of no difference rejects on the estimate's side, and otherwise 0."""
    if not (direction := int(np.sign(question.estimate))):
        return 0
    likely_tail = upper_tail(abs(question.estimate) / question.standard_error)
    test, curve = OneTest(analysis.alpha / 2, direction, None, likely_tail), list[Point]()
    done = 0
    while (wanted := test.requests(curve).get(0.0, 0)) > done:
        curve, done = [analysis.test(question, 0.0, wanted)], wanted
    return direction * test.rejects(curve)

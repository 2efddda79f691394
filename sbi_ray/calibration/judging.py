"""Whether each interval of one analysis holds the truth, and whether its best arms do."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbi_ray.calibration.truths import Truths
from sbi_ray.inference.analysis import SEQUENCE, Analysis
from sbi_ray.inference.model.answer import Answer
from sbi_ray.inference.model.estimands import Difference, Estimand
from sbi_ray.inference.results.decision import DECIDING_METHODS, Decision
from sbi_ray.inference.search.curve import Point
from sbi_ray.inference.search.ladder import default_simulations
from sbi_ray.inference.search.questions import (
    Curves,
    LiftQuestion,
    Question,
    ReferenceQuestion,
    RowQuestion,
)
from sbi_ray.inference.testing.probes import NO_SUMS, PROBE, Probe
from sbi_ray.inference.testing.tallies import settled


class Miss(NamedTuple):
    too_high: bool  # the whole interval lies above the truth
    too_low: bool

    @classmethod
    def of(cls, lower: float | None, upper: float | None, truth: float) -> "Miss | None":
        return None if lower is None or upper is None else cls(lower > truth, upper < truth)

    @classmethod
    def at(cls, point: Point, alpha: float) -> "Miss":
        """From the test of the true value."""
        return cls(point.upper_tail <= alpha / 2, point.lower_tail <= alpha / 2)

    @classmethod
    def testing(cls, analysis: Analysis, question: Question, truth: float) -> "Miss":
        """The same, but sooner: most truths are accepted for certain by part of one scenario."""
        count = analysis.settings.simulations or default_simulations(analysis.alpha)
        part = Probe.direct(question.number, truth, 0, 0, max(count // 2, 1))
        (sums,) = analysis.simulate(np.array([part], PROBE))
        if min(sums["at_or_below"], sums["at_or_above"]) > analysis.alpha / 2 * (count + 1):
            return cls(False, False)
        return cls.at(analysis.test(question, truth), analysis.alpha)


class Judge:
    """With `coverage_only` true values are tested, and only what decides a score is simulated.

    Its methods give None where the analysis has nothing to judge.
    """

    def __init__(self, truths: Truths, coverage_only: bool, decisions: bool) -> None:
        self.truths, self.analysis, self._quick = truths, truths.analysis, coverage_only
        kinds = (RowQuestion, ReferenceQuestion)
        rows = {one.number for one in self.analysis.questions if isinstance(one, kinds)}
        among = None if decisions else rows
        self._sums = NO_SUMS if coverage_only else self.analysis.finish(among=among)
        self._misses: dict[tuple[str, Estimand], Miss | None] = {}
        self._decisions: dict[str, Decision] = {}

    @cached_property
    def _curves(self) -> Curves:
        return [] if self._quick else self.analysis.curves(settled(self._sums))

    def answer(self, method: str, target: Estimand) -> Answer:
        if self._tests(method, target):
            return Answer.none("")
        return self._decision(method).answer(target)

    def interval(self, method: str, target: Estimand) -> Miss | None:
        if (method, target) not in self._misses:
            truth = self.truths.value(target)
            if np.isnan(truth):
                found = None
            elif self._quick and (question := self.analysis.question(RowQuestion, method, target)):
                found = Miss.testing(self.analysis, question, truth)
            else:
                found = Miss.of(*self.answer(method, target)[1:3], truth)
            self._misses[method, target] = found
        return self._misses[method, target]

    def lift(self, method: str, target: Difference) -> Miss | None:
        if (truth := self.truths.lift(target)) is None or not self._decides(method):
            return None
        if not self._tests_decision(method):
            columns = self._columns(method, target)
            return Miss.of(columns.get("lift_lower"), columns.get("lift_upper"), truth)
        if not (question := self.analysis.question(LiftQuestion, method, target)):
            return None
        return Miss.testing(self.analysis, question, truth)

    def could_be_best(self, method: str, arm: int) -> bool | None:
        if not self._decides(method):
            return None
        if not self._tests_decision(method):
            return arm not in self._decision(method).ruled_out
        duels = [duel for duel in self.analysis.duels if duel.trailing_arm == arm]
        curves = self._contested(duels)
        return not any(duel.rules_out(curves) for duel in duels)

    def leader(self, method: str) -> Miss | None:
        """For the leader's difference, allowing for its having been picked."""
        analysis = self.analysis
        if not self._decides(method):
            return None
        # Without a search there are no estimates, and the favourite stands in for the leader.
        leader = (
            analysis.contest.favourite
            if self._tests_decision(method)
            else self._decision(method).leader
        )
        differences = {
            one.arm: one
            for one in analysis.targets
            if isinstance(one, Difference) and not one.metric
        }
        if leader not in differences:
            return None
        target = differences[leader]
        truth = self.truths.value(target)
        if not self._tests_decision(method):
            columns = self._columns(method, target)
            return Miss.of(columns.get("winner_lower"), columns.get("winner_upper"), truth)
        plain, flattered = self.interval(method, target), int(analysis.views[0].arms.direction < 0)
        # The allowance only widens the interval, and only at one end.
        if not (plain and plain[flattered]):
            return plain
        winner = analysis.winners.get(target.arm)
        if not (winner and (search := winner.widened(self._contested(winner.duels)))):
            return plain
        point = analysis.test(winner, truth, search.simulations)
        wider = Miss.at(point, search.alpha)
        return Miss(plain.too_high and wider.too_high, plain.too_low and wider.too_low)

    def _decides(self, method: str) -> bool:
        return method in DECIDING_METHODS and not self.analysis.settings.grid

    def _tests(self, method: str, target: Estimand) -> bool:
        return self._quick and bool(self.analysis.question(RowQuestion, method, target))

    def _tests_decision(self, method: str) -> bool:
        return self._quick and method == "envelope" and not self.analysis.observed.interim

    def _decision(self, method: str) -> Decision:
        if self._quick and method == "envelope" and self.analysis.observed.interim:
            method = SEQUENCE  # which decides, and needs no search for estimates
        if method not in self._decisions:
            self._decisions[method] = Decision(self.analysis, method, self._curves)
        return self._decisions[method]

    def _columns(self, method: str, target: Estimand) -> dict[str, float | None]:
        deciding = SEQUENCE if self.analysis.observed.interim else method
        return self._decision(method).columns(target, self.answer(deciding, target))

    def _contested(self, questions: Sequence[Question]) -> Curves:
        """The curves, with these questions answered."""
        self._sums = self.analysis.finish(self._sums, among={one.number for one in questions})
        return self.analysis.curves(settled(self._sums))

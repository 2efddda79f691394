"""One method's numbers for an experiment, made to add up, and the columns of a decision.

Each arm's mean has one estimate. A difference is estimated by the difference of two of those, a
lift by their ratio less 1, and the leader is the arm with the best. Intervals still come from each
target's own test, and are stretched in the rare case that they miss that estimate.
"""

from functools import cache, cached_property
from typing import Any

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.inference.analysis import SEQUENCE, Analysis
from sbi_ray.inference.model.answer import Answer
from sbi_ray.inference.model.estimands import Difference, Estimand, Lift, Mean
from sbi_ray.inference.search.questions import Curves, LiftQuestion

_SEQUENCES = ("asymptotic_sequence", SEQUENCE)
_ADDING_UP = ("envelope", "batched_ols")
DECIDING_METHODS = (*_ADDING_UP, *_SEQUENCES)


class Decision:
    """While the experiment runs, the confidence sequence gives the decision's intervals."""

    def __init__(self, analysis: Analysis, method: str, curves: Curves, ranks: bool = True) -> None:
        """Unless it `ranks` the arms, the columns are only the lifts."""
        self._ranks = ranks
        self._analysis, self._method, self._curves = analysis, method, curves
        self._decides = method in DECIDING_METHODS and not analysis.settings.grid
        self._judges = [SEQUENCE if view.interim else method for view in analysis.views]
        self._judge = self._judges[0]  # of the reward
        self._simulates = self._judge == "envelope"
        self._tested = cache(lambda target: analysis.answer(method, target, curves))

    def answer(self, target: Estimand) -> Answer:
        """A row's estimate, interval and p-value."""
        return self._adding_up(self._tested(target), target)

    def _means(self, arms: list[int], metric: int) -> Floats:
        """Every arm's estimate: NaN but for these arms, and where the method has none."""
        means = np.full(len(self._analysis.experiment.arms), np.nan)
        for arm in arms if self._method in _ADDING_UP else ():
            means[arm] = self._tested(Mean(arm, metric=metric)).estimate
        return means

    def _adding_up(self, answer: Answer, target: Estimand) -> Answer:
        if answer.estimate is None:
            return answer
        means = self._means(target.arms, target.metric)
        if isinstance(target, Lift) and means[target.reference] <= 0:
            return Answer.none("")
        return (
            answer if np.isnan(estimate := target.value(means)) else answer.estimated_as(estimate)
        )

    @cached_property
    def leader(self) -> int | None:
        contest = self._analysis.contest
        return contest.leader_among(self._means(contest.entrants, 0))

    def columns(self, target: Estimand, answer: Answer) -> dict[str, Any]:
        """The decision's columns in one row. `answer` is the one that may be acted on."""
        if not self._decides:
            return {}
        if isinstance(target, Mean) and not target.metric and self._ranks:
            return {"could_be_best": target.arm not in self.ruled_out}
        if not isinstance(target, Difference) or answer.lower is None:
            return {}
        lift = self._lift(target, answer)
        columns = {"lift": lift.estimate, "lift_lower": lift.lower, "lift_upper": lift.upper}
        if self._ranks and not target.metric and target.arm == self.leader:
            columns["winner_lower"], columns["winner_upper"] = self._winner(target, answer)
        return columns

    @cached_property
    def ruled_out(self) -> set[int]:
        """The arms that are clearly worse than their strongest rival. The leader never is."""
        analysis, contest = self._analysis, self._analysis.contest
        if self._simulates:
            out = {duel.trailing_arm for duel in analysis.duels if duel.rules_out(self._curves)}
            return out - {self.leader}
        # A sequence's level is not split between its sides.
        alpha = contest.level if self._judge in _SEQUENCES else min(2 * contest.level, 0.999)
        direction, out = contest.observed.arms.direction, set()
        for arm, duel in contest.duels.items():
            answer = analysis.by_formula(self._judge, duel, alpha)
            nearer = answer.lower if direction > 0 else answer.upper
            if nearer is not None and direction * nearer > 0:
                out.add(arm)
        return out - {self.leader}

    def _lift(self, target: Difference, difference: Answer) -> Answer:
        """It holds zero if the difference does, as the two have one test of no effect."""
        analysis, lift = self._analysis, Lift(target.arm, target.reference, metric=target.metric)
        answer, judge = Answer.none(""), self._judges[target.metric]
        if judge != "envelope":
            if Lift.of(target, analysis.views[target.metric].drift.adjusted):
                answer = analysis.by_formula(judge, lift, analysis.alpha)
        elif question := analysis.question(LiftQuestion, judge, target):
            answer = question.answer(self._curves)
        answer = self._adding_up(answer, lift)
        if answer.lower is None or answer.upper is None:
            return answer
        assert difference.lower is not None
        assert difference.upper is not None
        return answer._replace(
            lower=min(answer.lower, 0.0) if difference.lower <= 0 else answer.lower,
            upper=max(answer.upper, 0.0) if difference.upper >= 0 else answer.upper,
        )

    def _winner(self, target: Difference, plain: Answer) -> tuple[float, float]:
        """The leader's interval, with the end moved out that picking the leader flatters."""
        analysis, wider = self._analysis, plain
        if not self._simulates:
            treatments = analysis.contest.contenders(self.ruled_out, target.reference)
            wider = analysis.by_formula(self._judge, target, analysis.alpha / treatments)
        elif (question := analysis.winners.get(target.arm)) and (
            search := question.widened(self._curves)
        ):
            wider = search.answer(self._curves[question.number])
        ends = [end for end in (*plain[1:3], *wider[1:3]) if end is not None]
        if analysis.contest.observed.arms.direction > 0:
            return min(ends), ends[1]
        return ends[0], max(ends)

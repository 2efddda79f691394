"""One experiment's analysis, as rounds of work that can run anywhere and in any order."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.inference.baselines import baseline, withstands_drift
from sbi_ray.inference.baselines.spending_sequence import spending_sequence
from sbi_ray.inference.model.answer import Answer
from sbi_ray.inference.model.estimands import Estimand
from sbi_ray.inference.model.fitting.amounts import MOST_VALUES
from sbi_ray.inference.search.agenda import Agenda
from sbi_ray.inference.search.curve import Point, curves_of
from sbi_ray.inference.search.ladder import default_simulations
from sbi_ray.inference.search.questions import Curves, Question, ReferenceQuestion, RowQuestion
from sbi_ray.inference.search.rounds import Rounds
from sbi_ray.inference.testing.direct import resimulate
from sbi_ray.inference.testing.methods import METHODS
from sbi_ray.inference.testing.probes import (
    NO_SUMS,
    PROBE,
    Probe,
    Probes,
    Sums,
    pieces,
    trajectories,
)
from sbi_ray.inference.testing.reweighted import reweigh
from sbi_ray.inference.testing.tallies import NO_TALLIES, Tallies, settled
from sbi_ray.numerics.lanes import LANES
from sbi_ray.simulation.cost import seconds_per_call, seconds_per_trajectory
from sbi_ray.simulation.past import groups_per_call

# In place of a method's name: the confidence sequence that a running experiment is judged by.
SEQUENCE = "sequence"
Simulate = Callable[[Probes], Sums]

# Speed: a piece of work should take this many times what starting the design's kernels does,
# unless that comes to fewer seconds than the second value.
_CALLS_WORTH, _BRIEF = 40, 0.1


class Analysis(Agenda):
    """All the questions about one experiment, and what must be simulated to answer them.

    `next_round` is a pure function of the tallies so far, and `simulate` gives the same sums
    however its probes are split. So the work may run on threads or actors, and be resumed.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return Analysis, (self.experiment, self.design, self.settings, self.direct)

    def curves(self, tallies: Tallies) -> Curves:
        return curves_of(tallies, len(self.questions))

    def answer(self, method: str, target: Estimand, curves: Curves) -> Answer:
        """What a target's own test gives, from the finished curves or from a formula."""
        row = self.question(RowQuestion, method, target)
        if question := row or self.question(ReferenceQuestion, method, target):
            points = curves[question.number]
            p_values = (point.p_value for point in points if point.null == target.no_effect)
            answer = question.answer(curves)._replace(p_value=next(p_values, None))
        elif method in METHODS:  # an obstacle, or a mean that was not asked for
            answer = self.obstacle(method, target) or Answer.none("")
        else:
            answer = self.by_formula(method, target, self.alpha)
        return answer._replace(
            p_value=answer.p_value and min(1.0, answer.p_value * self.comparisons)
        )

    def is_adjusted(self, method: str, target: Estimand) -> bool:
        """Whether a row allows for drift."""
        if question := self.question(RowQuestion, method, target):
            return question.method.course.drifts
        several_stretches = len(self.views[target.metric].drift.starts) > 1
        return several_stretches and withstands_drift(method, target, self.drift_setting(target))

    def by_formula(self, method: str, target: Estimand, alpha: float) -> Answer:
        """A baseline's answer or the confidence sequence, or why there is none."""
        view = self.views[target.metric]
        if found := self.obstacle(method, target):
            return found
        if method == SEQUENCE:
            critical = self.timetables[target.metric].critical_value(alpha)
            return spending_sequence(view, target, critical)
        return baseline(method, view, target, alpha, self.drift_setting(target))

    @cached_property
    def _rounds(self) -> Rounds:
        return Rounds(self.questions)

    def next_round(self, tallies: Tallies, among: set[int] | None = None) -> Probes:
        """What to simulate next, for all questions or some; nothing, when they are answered."""
        curves, numbers = self.curves(tallies), range(len(self.questions))
        lacking = {
            number: wanted
            for number in (numbers if among is None else sorted(among))
            if (wanted := self.questions[number].lacking(curves))
        }
        return self._rounds.probes(lacking, tallies)

    def simulate(self, probes: Probes) -> Sums:
        """Carry out the probes. Samples that can share trajectories are drawn together."""
        parts, alike = [NO_SUMS], defaultdict(list)
        direct, weighed = probes[probes["sample"] == 0], probes[probes["sample"] > 0]
        for number in np.unique(direct["question"]).tolist():
            question, asked = self.questions[number], direct[direct["question"] == number]
            parts.append(resimulate(question.method, question.keys, asked))
        for number in np.unique(weighed["question"]).tolist():
            method = self.questions[number].method
            alike[method.course, method.columns].append(number)
        for numbers in alike.values():
            parts.append(reweigh(self.questions, weighed[np.isin(weighed["question"], numbers)]))
        return np.concatenate(parts)

    def finish(
        self, sums: Sums = NO_SUMS, simulate: Simulate | None = None, among: set[int] | None = None
    ) -> Sums:
        """Run the remaining rounds of all questions or some, by default in this thread."""
        # A question that asks for nothing is answered, unless it waits for others.
        waiting = {one.number for one in self.questions if one.waits_for and among is None}
        while len(probes := self.next_round(settled(self._bearing_on(among, sums)), among)):
            sums = np.concatenate([sums, (simulate or self.simulate)(probes)])
            among = {*probes["question"].tolist(), *waiting}
        return sums

    def _bearing_on(self, among: set[int] | None, sums: Sums) -> Sums:
        """The sums of these questions, and of those that they wait for."""
        if among is None:
            return sums
        wanted = np.zeros(len(self.questions), bool)
        awaited = (other.number for number in among for other in self.questions[number].waits_for)
        wanted[[*among, *awaited]] = True
        return sums.compress(wanted[sums["question"]])

    def complete(self, sums: Sums = NO_SUMS, simulate: Simulate | None = None) -> Tallies:
        """The tallies of all questions, once they are answered."""
        return settled(self.finish(sums, simulate))

    def test(self, question: Question, null: float, simulations: int | None = None) -> Point:
        """The test of one null by direct draws, by default as many as for an interval's end."""
        count = simulations or self.settings.simulations or default_simulations(self.alpha)
        scenarios = range(len(question.method.guesses))
        probes = [Probe.direct(question.number, null, guess, 0, count) for guess in scenarios]
        sums = self.simulate(np.array(probes, PROBE))
        return self.curves(settled(sums))[question.number][0]

    def warm_up(self) -> None:
        """Load or compile the kernels that this analysis needs."""
        kinds = {
            (type(question.method), question.method.course, question.reweighted): number
            for number, question in enumerate(self.questions)
            if isinstance(question, RowQuestion)
        }
        for number in kinds.values():
            wanted = {number: {self.questions[number].estimate: 1}}
            self.simulate(self._rounds.probes(wanted, NO_TALLIES))

    @cached_property
    def _seconds_per_trajectory(self) -> Floats:
        each = seconds_per_trajectory(self.observed.plan, MOST_VALUES * self.observed.arms.skewed)
        return np.array([each * question.method.relative_cost for question in self.questions])

    @cached_property
    def _seconds_per_call(self) -> float:
        observed = self.observed
        stretches = len(observed.drift.starts)
        return seconds_per_call(observed.plan, stretches, MOST_VALUES * observed.arms.skewed)

    def cost(self, probes: Probes) -> float:
        """Roughly how many seconds of one core the probes take."""
        return float(self._seconds_per_trajectory[probes["question"]] @ trajectories(probes))

    @cached_property
    def total_cost(self) -> float:
        """Roughly how many seconds of one core the whole analysis takes."""
        expected = [question.expected_trajectories for question in self.questions]
        methods = (question.method for question in self.questions if question.reweighted)
        if centres := len({(method.course, method.columns) for method in methods}):
            expected[0] += centres * (self.settings.simulations or default_simulations(self.alpha))
        return float(self._seconds_per_trajectory @ expected)

    def split(self, probes: Probes, seconds: float) -> Iterator[Probes]:
        """The probes in pieces of about `seconds`, or longer where overhead calls for it."""
        each = self._seconds_per_trajectory[probes["question"]]
        one_call = each.max(initial=0) * LANES * groups_per_call(self.observed.plan)
        if (worthwhile := min(_CALLS_WORTH * self._seconds_per_call, one_call)) > _BRIEF:
            seconds = max(seconds, worthwhile)
        return pieces(probes, each, seconds)

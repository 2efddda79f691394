"""One experiment's analysis, as rounds of work that can run anywhere and in any order."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.inference.agenda import Agenda
from sbi_ray.inference.fitting.amounts import MOST_VALUES
from sbi_ray.inference.resimulation.tallies import NO_TALLIES, PROBE, Probes, Tallies, merge
from sbi_ray.inference.resimulation.tallying import resimulate
from sbi_ray.inference.search.curve import Point, curve_of
from sbi_ray.inference.search.ladder import Search, default_simulations
from sbi_ray.inference.search.one_test import OneTest
from sbi_ray.numerics.buffers import whole_lanes
from sbi_ray.simulation.cost import seconds_per_trajectory


class Analysis(Agenda):
    """All the questions about one experiment, and what must be simulated to answer them.

    `next_round` is a pure function of the tallies so far, and `simulate` gives the same tallies
    however its probes are split. So the work may run on threads or actors, and be resumed.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return Analysis, (self.experiment, self.design, self.settings)

    def curves(self, tallies: Tallies) -> list[list[Point]]:
        tallies = merge([tallies])
        edges = np.searchsorted(tallies["question"], np.arange(len(self.questions) + 1))
        return [
            curve_of(tallies[edges[number] : edges[number + 1]], len(question.method.guesses))
            for number, question in enumerate(self.questions)
        ]

    def ruled_out(self, curves: list[list[Point]]) -> set[int]:
        """The arms that a simulated test shows not to be best."""
        return {
            question.method.target.arms[1]
            for question, curve in zip(self.questions, curves, strict=True)
            if isinstance(question.search, OneTest) and question.search.rejects(curve)
        }

    def winner_search(self, curves: list[list[Point]]) -> Search | None:
        """None while arms are still being ruled out, and if no other treatment could be best."""
        for question, curve in zip(self.questions, curves, strict=True):
            if isinstance(question.search, OneTest):
                done = curve[0].simulations if curve else 0
                if any(wanted > done for wanted in question.search.requests(curve).values()):
                    return None
        question, out = self.questions[-1], self.ruled_out(curves)
        treatments = self.contest.contenders(out, question.method.target.arms[1])
        search = replace(question, alpha=self.alpha / treatments).search
        return search if treatments > 1 and isinstance(search, Search) else None

    def next_round(self, tallies: Tallies) -> Probes:
        """What to simulate next; nothing, when every interval is found."""
        probes, curves = [], self.curves(tallies)
        for number, (question, curve) in enumerate(zip(self.questions, curves, strict=True)):
            done = {point.null: point.simulations for point in curve}
            search = self.winner_search(curves) if question.purpose == "winner" else question.search
            for null, wanted in search.requests(curve).items() if search else ():
                if wanted > (first := done.get(null, 0)):
                    probes.append((number, null, first, wanted - first))
        return np.array(probes, PROBE)

    def simulate(self, probes: Probes) -> Tallies:
        parts = [NO_TALLIES]
        for number in sorted(set(probes["question"].tolist())):
            question, own = self.questions[number], probes[probes["question"] == number]
            parts.append(resimulate(question.method, question.keys, own))
        return np.concatenate(parts)

    def complete(
        self, tallies: Tallies = NO_TALLIES, simulate: Callable[[Probes], Tallies] | None = None
    ) -> Tallies:
        """Run the remaining rounds, by default in this thread."""
        while len(probes := self.next_round(tallies)):
            tallies = np.concatenate([tallies, (simulate or self.simulate)(probes)])
        return merge([tallies])

    def test(self, number: int, null: float) -> Point:
        """One null of one question, as precisely as an end of its interval."""
        simulations = self.settings.simulations or default_simulations(self.alpha)
        return self.curves(self.simulate(np.array([(number, null, 0, simulations)], PROBE)))[
            number
        ][0]

    def warm_up(self) -> None:
        """Load or compile the kernels that this analysis needs."""
        kinds = {
            type(question.method): n
            for n, question in enumerate(self.questions)
            if not question.purpose
        }
        for number in kinds.values():
            method = self.questions[number].method
            null = method.target.value(method.arms.means)
            self.simulate(np.array([(number, null, 0, 1)], PROBE))

    @cached_property
    def _seconds_per_simulation(self) -> Floats:
        methods = (question.method for question in self.questions)
        scenarios = [len(method.guesses) * method.relative_cost for method in methods]
        each = seconds_per_trajectory(self.observed.plan, MOST_VALUES * self.observed.arms.skewed)
        return np.array(scenarios, np.float64) * each

    def cost(self, probes: Probes) -> float:
        """Roughly how many seconds of one core the probes take."""
        return float(self._seconds_per_simulation[probes["question"]] @ probes["simulations"])

    @cached_property
    def total_cost(self) -> float:
        expected = [question.search.expected_simulations for question in self.questions]
        return float(self._seconds_per_simulation @ expected)

    def split(self, probes: Probes, seconds: float) -> Iterator[Probes]:
        """The same work in pieces of about `seconds`, cut between groups of lanes."""
        piece, room = [], seconds
        for number, null, first, left in probes.tolist():
            each = self._seconds_per_simulation[number]
            while left:
                taken = min(left, whole_lanes(max(room / each, 1)))
                piece.append((number, null, first, taken))
                first, left, room = first + taken, left - taken, room - taken * each
                if room <= 0:
                    yield np.array(piece, PROBE)
                    piece, room = [], seconds
        if piece:
            yield np.array(piece, PROBE)

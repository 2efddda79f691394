"""One experiment's analysis, as rounds of work that can run anywhere and in any order."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbi_ray.designs import Design
from sbi_ray.errors import InputError
from sbi_ray.experiment import Experiment, Interval, Target
from sbi_ray.inference.arms import Arms
from sbi_ray.inference.curve import Point, curve_of
from sbi_ray.inference.methods import METHODS
from sbi_ray.inference.questions import Question, obstacle, sample_estimate
from sbi_ray.inference.resimulation import resimulate
from sbi_ray.inference.settings import Settings
from sbi_ray.inference.tallies import (
    COUNTS,
    NO_TALLIES,
    PROBE,
    TALLY,
    Probes,
    Tallies,
    merge,
    tails,
)
from sbi_ray.numerics.buffers import whole_lanes
from sbi_ray.simulation.cost import seconds_per_trajectory
from sbi_ray.validation import suggestion

Labels = tuple[str, str, str | None]  # method, arm, reference


class Analysis:
    def __init__(self, experiment: Experiment, design: Design, settings: Settings) -> None:
        self.experiment, self.design, self.settings = experiment, design, settings
        self.arms = Arms.of(experiment, settings)
        self.plan = design.plan(
            experiment.name,
            experiment.arms,
            experiment.period_sizes,
            binary=self.arms.binary,
            per_unit=experiment.per_unit,
        )
        self.targets = self._targets()
        self.questions = [
            Question(METHODS[method](self.arms, target, settings), experiment.name, experiment.arms)
            for method in settings.method
            for target in self.targets
            if not obstacle(self.arms, target, experiment.arms)
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        return Analysis, (self.experiment, self.design, self.settings)

    def _position(self, arm: str) -> int:
        if arm not in self.experiment.arms:
            raise InputError(
                f"experiment {self.experiment.name!r} has no arm {arm!r}. "
                + suggestion(arm, self.experiment.arms)
            )
        return self.experiment.arms.index(arm)

    def _targets(self) -> list[Target]:
        chosen = sorted(map(self._position, self.settings.arm or self.experiment.arms))
        targets = [Target(arm) for arm in chosen]
        if self.settings.reference is not None:
            reference = self._position(self.settings.reference)
            targets += [Target(arm, reference) for arm in chosen if arm != reference]
        return targets

    def _labels(self, method: str, target: Target) -> Labels:
        names = self.experiment.arms
        return (
            method,
            names[target.arm],
            None if target.reference is None else names[target.reference],
        )

    @cached_property
    def _numbers(self) -> dict[Labels, int]:
        methods = (question.method for question in self.questions)
        return {self._labels(method.name, method.target): n for n, method in enumerate(methods)}

    def curves(self, tallies: Tallies) -> list[list[Point]]:
        tallies = merge([tallies])
        edges = np.searchsorted(tallies["question"], np.arange(len(self.questions) + 1))
        return [
            curve_of(tallies[edges[number] : edges[number + 1]], len(question.method.nuisances))
            for number, question in enumerate(self.questions)
        ]

    def next_round(self, tallies: Tallies) -> Probes:
        """What to simulate next; nothing, when every interval is found."""
        probes = []
        for number, curve in enumerate(self.curves(tallies)):
            done = {point.null: point.simulations for point in curve}
            for null, wanted in self.questions[number].search.requests(curve).items():
                if wanted > (first := done.get(null, 0)):
                    probes.append((number, null, first, wanted - first))
        return np.array(probes, PROBE)

    def simulate(self, probes: Probes) -> Tallies:
        parts = [NO_TALLIES]
        for number in sorted(set(probes["question"].tolist())):
            question, own = self.questions[number], probes[probes["question"] == number]
            parts.append(resimulate(self.plan, question.method, question.keys, own))
        return np.concatenate(parts)

    def complete(
        self, tallies: Tallies = NO_TALLIES, simulate: Callable[[Probes], Tallies] | None = None
    ) -> Tallies:
        """Run the remaining rounds, by default in this thread."""
        while len(probes := self.next_round(tallies)):
            tallies = np.concatenate([tallies, (simulate or self.simulate)(probes)])
        return merge([tallies])

    def warm_up(self) -> None:
        """Load or compile the kernels that this analysis needs."""
        if self.questions:
            self.simulate(np.array([(0, self.questions[0].search.sample_estimate, 0, 1)], PROBE))

    @cached_property
    def _seconds_per_simulation(self) -> NDArray[np.float64]:
        scenarios = [len(question.method.nuisances) for question in self.questions]
        return np.array(scenarios, np.float64) * seconds_per_trajectory(self.plan)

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

    def intervals(self, tallies: Tallies) -> list[Interval]:
        curves = self.curves(tallies)
        return [
            self._interval(method, target, curves)
            for method in self.settings.method
            for target in self.targets
        ]

    def _interval(self, method: str, target: Target, curves: list[list[Point]]) -> Interval:
        labels, p_value = self._labels(method, target), None
        if not (findings := obstacle(self.arms, target, self.experiment.arms)):
            number = self._numbers[labels]
            findings = self.questions[number].search.findings(curves[number])
            if target.reference is not None:
                p_value = next((point.p_value for point in curves[number] if point.null == 0), None)
        return Interval(
            self.experiment.name,
            *labels,
            n=int(self.arms.totals.counts[target.arms].sum()),
            sample_estimate=sample_estimate(self.arms, target),
            p_value=p_value,
            confidence_level=self.settings.confidence_level,
            **findings._asdict(),
        )

    def p_values(self, tallies: Tallies) -> dict[str, NDArray[Any]]:
        """The evidence behind the intervals: a row for each target, null and scenario."""
        tallies = merge([tallies])
        labels = np.array(list(self._numbers), object).reshape(-1, 3)[tallies["question"]]
        scenarios = [list(question.method.nuisances) for question in self.questions]
        rows = tallies[["question", "scenario"]].tolist()
        lower_tail, upper_tail = tails(tallies)
        return {
            "experiment": np.full(len(tallies), self.experiment.name, object),
            **dict(zip(("method", "arm", "reference"), labels.T, strict=True)),
            "null": tallies["null"].copy(),
            "scenario": np.array([scenarios[number][index] for number, index in rows], object),
            **{name: tallies[name].copy() for name in COUNTS},
            "lower_tail": lower_tail,
            "upper_tail": upper_tail,
            "p_value": np.array(
                [
                    point.p_value
                    for curve, names in zip(self.curves(tallies), scenarios, strict=True)
                    for point in curve
                    for _ in names
                ],
                np.float64,
            ),
        }

    def tallies_from(self, columns: Mapping[str, Any]) -> Tallies:
        """The inverse of `p_values`."""
        tallies = np.empty(len(columns["null"]), TALLY)
        labels = zip(columns["method"], columns["arm"], columns["reference"], strict=True)
        tallies["question"] = numbers = [self._numbers[label] for label in labels]
        scenarios = [list(question.method.nuisances) for question in self.questions]
        pairs = zip(numbers, columns["scenario"], strict=True)
        tallies["scenario"] = [scenarios[number].index(name) for number, name in pairs]
        for name in ("null", *COUNTS):
            tallies[name] = columns[name]
        return tallies

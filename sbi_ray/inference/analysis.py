"""One experiment's analysis, as rounds of work that can run anywhere and in any order."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment
from sbi_ray.designs import Design
from sbi_ray.errors import InputError
from sbi_ray.inference.answers import NO_OVERLAP, Answer, obstacle
from sbi_ray.inference.drift.pretest import pretest
from sbi_ray.inference.estimands import Difference, Estimand, Mean
from sbi_ray.inference.fitting.amounts import MOST_VALUES
from sbi_ray.inference.fitting.observed import Observed
from sbi_ray.inference.resimulation.adjusted import AdjustedEnvelope
from sbi_ray.inference.resimulation.methods import METHODS, Envelope, Method, Optimism
from sbi_ray.inference.resimulation.questions import Question
from sbi_ray.inference.resimulation.tallies import NO_TALLIES, PROBE, Probes, Tallies, merge
from sbi_ray.inference.resimulation.tallying import resimulate
from sbi_ray.inference.search.curve import Point, curve_of
from sbi_ray.inference.search.ladder import default_simulations
from sbi_ray.inference.settings import Settings
from sbi_ray.numerics.buffers import whole_lanes
from sbi_ray.simulation.cost import seconds_per_trajectory
from sbi_ray.validation import suggestion

Labels = tuple[str, str, str | None]  # method, arm, reference


class Analysis:
    """All the questions about one experiment, and what must be simulated to answer them.

    `next_round` is a pure function of the tallies so far, and `simulate` gives the same tallies
    however its probes are split. So the work may run on threads or actors, and be resumed.
    """

    def __init__(self, experiment: Experiment, design: Design, settings: Settings) -> None:
        self.observed = Observed.of(experiment, design, settings.family, settings.interim)
        if not self.observed.resimulable:
            settings = _without_resimulation(settings, design)
        self.experiment, self.design, self.settings = experiment, design, settings
        self.arms, self.plan = self.observed.arms, self.observed.plan
        self.targets = self._targets(settings.arm or experiment.arms)
        # Bonferroni, over all targets: asking only for the winner is still a choice among them.
        self.comparisons = len(self._targets(experiment.arms)) if settings.simultaneous else 1
        self.alpha = settings.alpha / self.comparisons
        self.questions = [
            Question(self._method(name, target), self.alpha)
            for name in settings.method
            for target in self.targets
            if name in METHODS and not self.obstacle(name, target)
        ]
        if self.questions and settings.simulations and 2 / (settings.simulations + 1) > self.alpha:
            raise InputError(
                f"{settings.simulations} simulations can never reject at this confidence level. "
                f"Use at least {2 / self.alpha:.0f}, or leave the number out."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Analysis, (self.experiment, self.design, self.settings)

    def obstacle(self, method: str, target: Estimand) -> Answer | None:
        """Why the method can give no interval for the target, if it cannot."""
        found = obstacle(self.arms, target, self.experiment.arms)
        if found or (method, self.settings.drift) != (Envelope.name, "adjust"):
            return found
        return None if self.observed.drift.separates(target) else NO_OVERLAP

    def _method(self, name: str, target: Estimand) -> Method:
        kind, drift = METHODS[name], self.settings.drift
        if kind is Envelope and drift != "none" and len((fit := self.observed.drift).starts) > 1:
            wanted = drift == "adjust" or pretest(fit, target).calls_for_adjusting
            kind = AdjustedEnvelope if wanted and fit.separates(target) else kind
        return kind(self.observed, target, self.settings)

    def _position(self, arm: str) -> int:
        if arm not in self.experiment.arms:
            raise InputError(
                f"experiment {self.experiment.name!r} has no arm {arm!r}. "
                + suggestion(arm, self.experiment.arms)
            )
        return self.experiment.arms.index(arm)

    def _targets(self, arms: tuple[str, ...]) -> list[Estimand]:
        chosen = sorted(map(self._position, arms))
        targets: list[Estimand] = [Mean(arm) for arm in chosen]
        if self.settings.reference is not None:
            reference = self._position(self.settings.reference)
            targets += [Difference(arm, reference) for arm in chosen if arm != reference]
        return targets

    def labels(self, method: str, target: Estimand) -> Labels:
        return (method, *target.labels(self.experiment.arms))

    @cached_property
    def numbers(self) -> dict[Labels, int]:
        """Each question's position."""
        methods = (question.method for question in self.questions)
        return {self.labels(method.name, method.target): n for n, method in enumerate(methods)}

    def question(self, method: str, target: Estimand) -> Question | None:
        """None if the method needs no simulation, or can give no interval."""
        number = self.numbers.get(self.labels(method, target))
        return None if number is None else self.questions[number]

    def curves(self, tallies: Tallies) -> list[list[Point]]:
        tallies = merge([tallies])
        edges = np.searchsorted(tallies["question"], np.arange(len(self.questions) + 1))
        return [
            curve_of(tallies[edges[number] : edges[number + 1]], len(question.method.guesses))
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
        kinds = {type(question.method): n for n, question in enumerate(self.questions)}
        for number in kinds.values():
            null = self.questions[number].search.centre
            self.simulate(np.array([(number, null, 0, 1)], PROBE))

    @cached_property
    def _seconds_per_simulation(self) -> Floats:
        methods = (question.method for question in self.questions)
        scenarios = [len(method.guesses) * method.relative_cost for method in methods]
        each = seconds_per_trajectory(self.plan, MOST_VALUES * self.arms.skewed)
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


def _without_resimulation(settings: Settings, design: Design) -> Settings:
    """Batched least squares stands in for the simulation methods."""
    if not design.known and (Optimism.name in settings.method or settings.grid):
        raise InputError(
            "the method optimism and --grid resimulate the design, which is unknown. Leave them "
            "out, or give --design."
        )
    methods = dict.fromkeys("batched_ols" if name in METHODS else name for name in settings.method)
    return settings.model_copy(
        update={"method": tuple(methods), "bias": "loglog", "scale_bias": False}
    )

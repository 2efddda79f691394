"""The two simulation methods. Each chooses the scenarios under a null, and the statistic.

A null fixes only the target, and a simulation needs every arm's mean. Cho, Bibaut and Kallus (2025)
give the other arms optimistic means, under which the design treats the target's arms at least as
badly as it really did. `Optimism` is their method, and `Envelope` our narrower one.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.inference.model.estimands import Estimand
from sbi_ray.inference.model.fitting.arms import Arms
from sbi_ray.inference.model.observed import Observed
from sbi_ray.inference.settings import Settings
from sbi_ray.inference.testing.courses import Course, bias
from sbi_ray.inference.testing.statistic import Comparison, Hypotheses, Statistic
from sbi_ray.numerics.streams import Streams
from sbi_ray.simulation.families import Binary
from sbi_ray.simulation.scenario import Scenario
from sbi_ray.simulation.weighing_kernel import SURPRISES


class Resimulated(NamedTuple):
    """Directly simulated trajectories. Arrays are (groups, LANES)."""

    statistics: Floats
    usable: Flags  # whether it has a statistic
    alike: Flags  # whether it has the log's numbers of the rarer binary outcome


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A method applied to one target."""

    name: ClassVar[str]
    studentised: ClassVar[bool] = True  # whether the statistic is divided by its standard error
    relative_cost: ClassVar[float] = 1.0  # of a trajectory. Speed: it only sizes shards

    observed: Observed
    target: Estimand
    settings: Settings
    course: Course
    # Under drift, the arms that get an effect each in a trajectory's fit. The target's always do.
    columns: tuple[int, ...] = ()

    @property
    def arms(self) -> Arms:
        """The estimates that the scenarios and the search start from."""
        return self.course.arms

    @property
    @abstractmethod
    def guesses(self) -> dict[str, Floats]:
        """Every arm's mean in each scenario, by its name, before the null is imposed."""

    @abstractmethod
    def target_means(self, nulls: Floats) -> Floats:
        """The means of the target's arms under each null, of shape (nulls, those arms)."""

    @property
    def reach(self) -> float:
        """How many standard errors the reward's means move when the null moves by one."""
        return 1.0

    def simulated_means(self, nulls: Floats) -> Floats:
        """The same for the reward, which is what the design sees and so what is simulated."""
        return self.course.arms.family.within(self.target_means(nulls))

    def scenario(self, guesses: Integers, nulls: Floats) -> Scenario:
        """A row for each null, with the other arms as in the guess at that position."""
        means = self.course.arms.family.within(np.array(list(self.guesses.values())))[guesses]
        means[:, self.target.arms] = self.simulated_means(nulls)
        return self.course.scenario(means, self.course.by_stretch(means))

    def hypotheses(self, nulls: Floats, means: Floats) -> Hypotheses:
        """`means` are the simulated ones."""
        target = self.target
        arms = np.array([target.arms]).repeat(len(nulls), axis=0)
        return Hypotheses(arms, means, nulls, target.contrasts(nulls), target.offsets(nulls))

    @property
    def kind(self) -> Hashable:
        """Methods of one kind can compare each other's hypotheses, and so many in one call."""
        return type(self), self.observed, self.course, len(self.target.arms)

    def comparison(self, tested: Hypotheses) -> Comparison:
        """The statistic under these hypotheses, and the log's value."""
        size, places = tested.arms.shape
        # As in Wilson's score test, a rate's variance is the null's where that is known.
        statistic = self._statistic(
            tested, self.arms.binary and (self.course.drifts or places == 1)
        )
        logged = self.course.in_the_log.of_arms(tested.arms)
        excess, error, _ = statistic.parts(logged, list(range(places)))
        error = error[:, 0] if self.studentised else np.ones(size)
        score, (if_alike, always) = excess[:, 0] / error, self._tie_widths(tested)
        return Comparison(statistic, score, score, error, (if_alike / error, always / error))

    def resimulate(
        self, statistic: Statistic, scenario: Scenario, guesses: Integers, streams: Streams
    ) -> Resimulated:
        """Run a group of trajectories for each row of the statistic, scenario and guesses."""
        focus = sorted(self.target.arms)
        foci = np.tile(focus, (len(guesses), 1))
        readings = self.course.read(scenario, guesses, streams, foci, self.columns)
        excess, error, usable = statistic.parts(readings, list(map(focus.index, self.target.arms)))
        alike = np.asarray(~readings.values[:, SURPRISES].any(axis=0))
        return Resimulated(excess / error if self.studentised else excess, usable, alike)

    def _statistic(self, tested: Hypotheses, null_spread: bool) -> Statistic:
        """With the variances that go with its means, or else with each trajectory's estimates."""
        course, (arms, means, _, contrasts, offsets) = self.course, tested
        offsets = offsets - (contrasts * course.reference[arms.T]).sum(axis=0)
        spreads = course.spreads(arms, means).T if null_spread else None
        return Statistic(contrasts, offsets, spreads, course.adjusting(arms, means))

    def _tie_widths(self, tested: Hypotheses) -> tuple[Floats | float, Floats | float]:
        """`Comparison.ties`, in the outcome's units."""
        return 0.0, 0.0


class Optimism(Method):
    """The paper's method: the sample mean, against optimistic rivals."""

    name = "optimism"
    studentised = False

    @cached_property
    def guesses(self) -> dict[str, Floats]:
        scale = self.arms.sds if self.settings.scale_bias else 1.0
        lift = scale * bias(self.settings.bias, self.arms.totals.counts)
        return {"optimistic": self.arms.means + self.arms.direction * lift}

    def target_means(self, nulls: Floats) -> Floats:
        return self.target.moved_means(self.guesses["optimistic"], self.arms.family, nulls)


class Envelope(Method):
    """A studentised statistic, against rivals both as estimated and optimistic.

    Each tail is the larger of the two scenarios'.
    """

    name = "envelope"

    @cached_property
    def guesses(self) -> dict[str, Floats]:
        if len(self.target.arms) == len(self.arms.means):  # no rivals, so both would be the same
            return {"estimated": self.course.guesses["estimated"]}
        return self.course.guesses

    def target_means(self, nulls: Floats) -> Floats:
        return self.target.likeliest_means(self.arms, nulls)

    def _tie_widths(self, tested: Hypotheses) -> tuple[Floats | float, Floats | float]:
        """Half a success. With few successes, the chance number of units would decide otherwise."""
        if not isinstance(family := self.arms.family, Binary):
            return 0.0, 0.0
        # How many units one success is shared among, as each arm counts in the statistic.
        weights = np.maximum(np.abs(tested.contrasts), 1e-12)
        units = self.arms.totals.counts[tested.arms.T] / weights
        half = family.levels.step / 2
        # A pair's null is only fitted, which costs a little of the level at any count.
        return half / units.min(axis=0), half / units.sum(axis=0) if len(units) > 1 else 0.0


METHODS: dict[str, type[Method]] = {method.name: method for method in (Envelope, Optimism)}

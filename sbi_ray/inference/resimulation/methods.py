"""The two simulation methods: each chooses the scenarios under a null, and the statistic."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from sbi_ray.core.arrays import Flags, Floats
from sbi_ray.core.totals import Totals
from sbi_ray.designs import Plan
from sbi_ray.inference.estimands import Estimand
from sbi_ray.inference.fitting.arms import Arms
from sbi_ray.inference.fitting.levels import successes
from sbi_ray.inference.fitting.observed import Observed
from sbi_ray.inference.settings import Settings
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.streams import Streams
from sbi_ray.simulation.engine import simulate
from sbi_ray.simulation.families import Binary
from sbi_ray.simulation.scenario import Scenario


def bias(kind: str | float, counts: Floats) -> Floats:
    """The optimism added to an arm's mean. The floors keep the logarithms from falling below 1."""
    root = np.sqrt(np.maximum(counts, 1))
    if kind == "loglog":
        return np.asarray(np.log(np.log(np.maximum(counts, 16))) / root)
    if kind == "log":
        return np.asarray(np.log(np.maximum(counts, 3)) / root)
    return np.full(len(counts), 0.0 if kind == "none" else kind)


class InTheLog(NamedTuple):
    """The log's own statistic, for each row of a scenario. Where it is in doubt, its range."""

    least: Floats
    most: Floats
    scale: Floats  # what the statistic's excess was divided by


class Resimulated(NamedTuple):
    """Arrays end in the axes (groups, LANES)."""

    totals: Totals  # of the target's arms
    statistics: Floats
    usable: Flags


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A method applied to one target."""

    name: ClassVar[str]
    relative_cost: ClassVar[float] = 1.0  # of a trajectory

    observed: Observed
    target: Estimand
    settings: Settings

    @property
    def adjusted(self) -> bool:
        """For drift."""
        return False

    @property
    def arms(self) -> Arms:
        """The estimates that the scenarios and the search start from."""
        return self.observed.arms

    @property
    @abstractmethod
    def guesses(self) -> dict[str, Floats]:
        """Every arm's mean in each scenario, by its name, before the null is imposed."""

    @abstractmethod
    def target_means(self, nulls: Floats) -> Floats:
        """Where the target's own arms sit under each null."""

    @abstractmethod
    def statistic(self, totals: Totals, nulls: Floats) -> Floats:
        """The statistic of the target's own arms' totals."""

    @property
    def plan(self) -> Plan:
        """What is run again under each null."""
        return self.observed.plan

    @cached_property
    def seen(self) -> Totals:
        """The log's totals of the target's arms, shaped like a trajectory's."""
        return Totals(*(own[self.target.arms, None, None] for own in self.observed.arms.totals))

    def in_the_log(self, scenario: Scenario, nulls: Floats) -> InTheLog:
        statistic = self.statistic(self.seen, nulls[:, None])[:, 0]
        scale = self.target.error_of(self.seen, self.arms, nulls[:, None])[:, 0]
        return InTheLog(statistic, statistic, scale)

    def resimulate(self, scenario: Scenario, nulls: Floats, streams: Streams) -> Resimulated:
        """The scenario and the nulls have a row for each group of streams."""
        totals = self.own_totals(simulate(self.plan, scenario, streams))
        pulled = totals.counts.min(axis=0) > 0
        return Resimulated(totals, self.statistic(totals, nulls[:, None]), pulled)

    def own_totals(self, totals: Totals) -> Totals:
        rows = self.target.arms
        return Totals(*(values[rows].reshape(len(rows), -1, LANES) for values in totals))

    def tie_width(self, totals: Totals, nulls: Floats) -> Floats | float:
        """How far a trajectory's excess may lie from the log's, and count as equal."""
        return 0.0

    def scenario(self, nulls: Floats) -> Scenario:
        """A row for each null and, within that, for each guess."""
        means = np.tile(np.array(list(self.guesses.values())), (len(nulls), 1, 1))
        means[:, :, self.target.arms] = self.target_means(nulls)[:, None]
        family = self.arms.family
        return Scenario(family, np.clip(means, *family.bounds).reshape(-1, means.shape[2]))


class Optimism(Method):
    """Cho, Bibaut and Kallus: the sample mean, against optimistic rivals."""

    name = "optimism"

    @cached_property
    def guesses(self) -> dict[str, Floats]:
        scale = self.arms.sds if self.settings.scale_bias else 1.0
        lift = scale * bias(self.settings.bias, self.arms.totals.counts)
        return {"optimistic": self.arms.means + self.arms.direction * lift}

    def target_means(self, nulls: Floats) -> Floats:
        return self.target.moved_means(self.guesses["optimistic"], self.arms.family, nulls)

    def statistic(self, totals: Totals, nulls: Floats) -> Floats:
        return self.target.excess(totals, nulls)


class Envelope(Method):
    """A studentised statistic, against rivals both as estimated and optimistic."""

    name = "envelope"

    @cached_property
    def guesses(self) -> dict[str, Floats]:
        means = self.arms.means
        if len(self.target.arms) == len(means):
            return {"estimated": means}  # no rivals, so the scenarios would be the same
        lift = self.arms.sds * bias("loglog", self.arms.totals.counts)
        return {"estimated": means, "optimistic": means + self.arms.direction * lift}

    def target_means(self, nulls: Floats) -> Floats:
        return self.target.likeliest_means(self.arms, nulls)

    @cached_property
    def plan(self) -> Plan:
        # A split that no outcome influenced is no evidence, so it is kept as it fell.
        plan = self.observed.plan
        return plan.with_pulls(self.arms.totals.counts[None]) if plan.ignores_outcomes else plan

    def statistic(self, totals: Totals, nulls: Floats) -> Floats:
        return self.target.excess(totals, nulls) / self.target.error_of(totals, self.arms, nulls)

    def tie_width(self, totals: Totals, nulls: Floats) -> Floats | float:
        """With few successes, the chance number of units would otherwise decide the test."""
        if not isinstance(family := self.arms.family, Binary):
            return 0.0
        seen, simulated = (successes(own, family.levels) for own in (self.seen, totals))
        failures_alike = totals.counts - simulated == self.seen.counts - seen
        alike = np.where(2 * seen > self.seen.counts, failures_alike, simulated == seen).all(axis=0)
        # How many units one success is shared among, as each arm counts in the excess.
        weights = np.maximum(np.abs(self.target.contrasts(nulls[:, None])), 1e-12)
        units = self.arms.totals.counts[self.target.arms, None, None] / weights
        # A pair's null is only fitted, which costs a little of the level at any count.
        always = 1 / units.sum(axis=0) if len(units) > 1 else 0.0
        return np.asarray(family.levels.step / 2 * np.where(alike, 1 / units.min(axis=0), always))


METHODS: dict[str, type[Method]] = {method.name: method for method in (Envelope, Optimism)}

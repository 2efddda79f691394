"""The two simulation methods: each chooses the scenarios under a null, and the statistic."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.totals import Totals
from sbi_ray.designs import Plan
from sbi_ray.inference.estimands import Estimand
from sbi_ray.inference.fitting.arms import Arms
from sbi_ray.inference.fitting.levels import successes
from sbi_ray.inference.settings import Settings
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


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A method applied to one target."""

    name: ClassVar[str]

    arms: Arms
    target: Estimand
    settings: Settings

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

    def resimulated(self, plan: Plan) -> Plan:
        """What is run again under each null."""
        return plan

    def tie_width(self, observed: Totals, totals: Totals) -> Floats | float:
        """How far a trajectory's statistic may lie from the observed one, and count as equal."""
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

    def resimulated(self, plan: Plan) -> Plan:
        # A split that no outcome influenced is no evidence, so it is kept as it fell.
        return plan.with_pulls(self.arms.totals.counts[None]) if plan.ignores_outcomes else plan

    def statistic(self, totals: Totals, nulls: Floats) -> Floats:
        return self.target.excess(totals, nulls) / self.target.error_of(totals, self.arms)

    def tie_width(self, observed: Totals, totals: Totals) -> Floats | float:
        """With few successes, the chance number of units would otherwise decide the test."""
        if not isinstance(family := self.arms.family, Binary):
            return 0.0
        seen, simulated = (successes(own, family.levels) for own in (observed, totals))
        failures_alike = totals.counts - simulated == observed.counts - seen
        alike = np.where(2 * seen > observed.counts, failures_alike, simulated == seen).all(axis=0)
        # A pair's null is only fitted, which costs a little of the level at any count.
        always = 1 / observed.counts.sum() if len(seen) > 1 else 0.0
        half_a_success = 0.5 * family.levels.step / self.target.error_of(observed, self.arms)
        return np.asarray(half_a_success * np.where(alike, 1 / observed.counts.min(), always))


METHODS: dict[str, type[Method]] = {method.name: method for method in (Envelope, Optimism)}

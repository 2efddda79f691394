"""The two simulation methods: each chooses the scenarios under a null, and the statistic."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from sbi_ray.designs import Plan
from sbi_ray.experiment import Floats, Target, Totals
from sbi_ray.inference.arms import Arms
from sbi_ray.inference.levels import smoothed_sds, successes
from sbi_ray.inference.settings import Settings
from sbi_ray.numerics.rate_fit import likeliest_second_rates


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
    target: Target
    settings: Settings

    @property
    @abstractmethod
    def nuisances(self) -> dict[str, Floats]:
        """Every arm's mean in each scenario, before the null is imposed."""

    @abstractmethod
    def reference_means(self, nulls: Floats) -> Floats:
        """Where the reference arm sits when the difference is `nulls`."""

    @abstractmethod
    def statistic(self, totals: Totals, nulls: Floats) -> Floats:
        """The statistic of totals whose rows are the target's arm and then its reference."""

    def resimulated(self, plan: Plan) -> Plan:
        """What is run again under each null."""
        return plan

    def tie_width(self, observed: Totals, totals: Totals) -> Floats | float:
        """How far a trajectory's statistic may lie from the observed one, and count as equal."""
        return 0.0

    def scenario_means(self, nulls: Floats) -> Floats:
        """The arms' means, of shape (nulls, scenarios, arms)."""
        low, high = self.arms.bounds()
        means = np.tile(np.array(list(self.nuisances.values())), (len(nulls), 1, 1))
        if self.target.reference is None:
            means[:, :, self.target.arm] = nulls[:, None]
        else:
            # Both arms of the pair must stay within bounds with their difference kept.
            lowest, highest = low - np.minimum(nulls, 0), high - np.maximum(nulls, 0)
            reference = np.clip(self.reference_means(nulls), lowest, highest)
            means[:, :, self.target.reference] = reference[:, None]
            means[:, :, self.target.arm] = (reference + nulls)[:, None]
        return np.asarray(np.clip(means, low, high))

    def _excess(self, totals: Totals, nulls: Floats) -> Floats:
        """How far the sample estimate lies above the null."""
        means = totals.means
        return np.asarray((means[0] if len(means) == 1 else means[0] - means[1]) - nulls)


class Optimism(Method):
    """Cho, Bibaut and Kallus: the sample mean, against optimistic rivals."""

    name = "optimism"

    @cached_property
    def nuisances(self) -> dict[str, Floats]:
        scale = self.arms.sds if self.settings.scale_bias else 1.0
        lift = scale * bias(self.settings.bias, self.arms.totals.counts)
        return {"optimistic": self.arms.means + self.arms.direction * lift}

    def reference_means(self, nulls: Floats) -> Floats:
        return np.full(len(nulls), self.nuisances["optimistic"][self.target.reference])

    def statistic(self, totals: Totals, nulls: Floats) -> Floats:
        return self._excess(totals, nulls)


class Envelope(Method):
    """A studentised statistic, against rivals both as estimated and optimistic."""

    name = "envelope"

    @cached_property
    def nuisances(self) -> dict[str, Floats]:
        means = self.arms.means
        if len(self.target.arms) == len(means):
            return {"estimated": means}  # no rivals, so the scenarios would be the same
        lift = self.arms.sds * bias("loglog", self.arms.totals.counts)
        return {"estimated": means, "optimistic": means + self.arms.direction * lift}

    def reference_means(self, nulls: Floats) -> Floats:
        pair, levels = self.target.arms, self.arms.levels
        if self.arms.binary:
            rates, counts = levels.rates(self.arms.means[pair]), self.arms.totals.counts[pair]
            fitted = likeliest_second_rates(rates, counts, nulls / levels.step)
            return levels.low + levels.step * fitted
        mean, reference_mean = self.arms.means[pair]
        variances = self.arms.sds[pair] ** 2 / self.arms.totals.counts[pair]
        misfit = mean - reference_mean - nulls
        return np.asarray(reference_mean + misfit * (variances[1] / variances.sum()))

    def resimulated(self, plan: Plan) -> Plan:
        # A split that no outcome influenced is no evidence, so it is kept as it fell.
        return plan.with_pulls(self.arms.totals.counts[None]) if plan.ignores_outcomes else plan

    def statistic(self, totals: Totals, nulls: Floats) -> Floats:
        return np.asarray(self._excess(totals, nulls) / self._standard_error(totals))

    def tie_width(self, observed: Totals, totals: Totals) -> Floats | float:
        """With few successes, the chance number of units would otherwise decide the test."""
        if not self.arms.binary:
            return 0.0
        seen, simulated = (successes(own, self.arms.levels) for own in (observed, totals))
        failures_alike = totals.counts - simulated == observed.counts - seen
        alike = np.where(2 * seen > observed.counts, failures_alike, simulated == seen).all(axis=0)
        # A difference's null is only fitted, which costs a little of the level at any count.
        always = 0.0 if self.target.reference is None else 1 / observed.counts.sum()
        half_a_success = 0.5 * self.arms.levels.step / self._standard_error(observed)
        return np.asarray(half_a_success * np.where(alike, 1 / observed.counts.min(), always))

    def _standard_error(self, totals: Totals) -> Floats:
        counts = np.maximum(totals.counts, 1)
        if not self.arms.binary:
            # A trajectory with one pull has no spread of its own. Leaving it out would leave
            # nothing under the nulls at which the design drops the arm at once.
            known = self.arms.sds[self.target.arms, None, None] ** 2
            variances = np.where(counts > 1, totals.variances, known)
            if self.arms.skewed:  # equal outcomes are possible, and leave only rounding error
                variances = np.maximum(variances, (1e-6 * totals.means) ** 2 + 1e-280)
        elif self.target.reference is None:
            # The null's own variance is the same in every trajectory.
            variances = np.full(1, self.arms.levels.step**2)
        else:
            variances = smoothed_sds(totals, self.arms.levels) ** 2
        return np.asarray(np.sqrt((variances / counts).sum(axis=0)))


METHODS: dict[str, type[Method]] = {method.name: method for method in (Envelope, Optimism)}

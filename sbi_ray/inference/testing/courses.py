"""The course that the reward's means take in the resimulations. Here they never move.

A course runs trajectories, and reads off each what its statistic and its likelihood need. Outcomes
come from an exponential family, and the design's probabilities cancel. So against the *reference*
means, a trajectory's log likelihood ratio is a sum over the target's arms of

    slope × SURPLUS - cost × EXPOSURES.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.core.totals import Totals
from sbi_ray.designs import Plan
from sbi_ray.inference.model.drift.weighting import Weighting
from sbi_ray.inference.model.fitting.arms import Arms
from sbi_ray.inference.model.fitting.levels import smoothed_sds, successes
from sbi_ray.inference.model.observed import Observed
from sbi_ray.inference.testing.statistic import Adjusting, Readings
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.streams import Streams
from sbi_ray.simulation.engine import simulate
from sbi_ray.simulation.families import Binary, Normal
from sbi_ray.simulation.scenario import Scenario
from sbi_ray.simulation.weighing_kernel import (
    ADJUSTMENT,
    COUNT,
    ESTIMATE,
    EXPOSURES,
    SPREAD,
    SURPLUS,
    SURPRISES,
)


def bias(kind: str | float, counts: Floats) -> Floats:
    """The optimism added to the mean of an arm with n units: by default, log log n / √n.

    Cho, Bibaut and Kallus (2025) need it to outgrow the mean's error, and yet to vanish. The floors
    on n keep the logarithms from falling below 1.
    """
    root = np.sqrt(np.maximum(counts, 1))
    if kind == "loglog":
        return np.asarray(np.log(np.log(np.maximum(counts, 16))) / root)
    if kind == "log":
        return np.asarray(np.log(np.maximum(counts, 3)) / root)
    return np.full(len(counts), 0.0 if kind == "none" else kind)


@dataclass(frozen=True, eq=False)
class Course:
    """Steady means. `DriftingCourse` overrides what drift changes."""

    name: ClassVar[str] = "steady"
    drifts: ClassVar[bool] = False

    observed: Observed  # the reward's
    # A split that no outcome influenced is no evidence, so by default it is kept as it fell.
    redraws_split: bool = False

    @cached_property
    def arms(self) -> Arms:
        return self.observed.arms

    @cached_property
    def plan(self) -> Plan:
        """What is run again under each null."""
        plan = self.observed.plan
        kept = plan.ignores_outcomes and not self.redraws_split
        return plan.with_pulls(self.arms.totals.counts[None]) if kept else plan

    @cached_property
    def guesses(self) -> dict[str, Floats]:
        """Every arm's mean in each scenario, by its name, before a null is imposed."""
        arms = self.arms
        lift = arms.direction * arms.sds * bias("loglog", arms.totals.counts)
        means = arms.family.within(np.array([arms.means, arms.means + lift]))
        return {"estimated": means[0], "optimistic": means[1]}

    @cached_property
    def guessed(self) -> Floats:
        """The same, of shape (scenarios, arms)."""
        return np.array(list(self.guesses.values()))

    @cached_property
    def weighting(self) -> Weighting:
        return self.observed.drift.weighting

    @cached_property
    def reference(self) -> Floats:
        """The estimates, kept off the bounds. Likelihoods are taken against them."""
        return self.weighting.kept(self.arms.means)

    @cached_property
    def reweighs(self) -> Flags:
        """For each arm: whether its likelihood ratios hold, at least at the estimates."""
        all_arms = np.arange(len(self.reference))
        return ~self.out_of_reach(all_arms, self.guessed[:1]).ravel()

    @property
    def reaches_all(self) -> bool:
        """Whether ratios that hold at the estimates do so at any means."""
        return not self.arms.skewed

    def out_of_reach(self, arms: Integers, means: Floats) -> Flags:
        """For means of shape (rows, these arms): whether only trajectories drawn there count."""
        if not self.arms.skewed:
            return np.broadcast_to(self.arms.sds[arms] == 0, means.shape)
        reference = np.broadcast_to(self.reference[arms], means.shape)
        return np.isnan(self.arms.family.of_arms(arms).log_ratio(reference, means)[0])

    def too_far(self, arms: Integers, means: Floats) -> Flags:
        """For the same: whether the statistic needs the course that `weighted_at` gives."""
        return np.zeros(means.shape, bool)

    def weighted_at(self, arms: list[int], means: Floats) -> Self:
        """The course whose cells' weights suit these means of these arms."""
        return self

    def adjusting(self, arms: Integers, means: Floats) -> Adjusting | None:
        """How a statistic is adjusted for drift. Both arrays are (nulls, the target's arms)."""
        return None

    def spreads(self, arms: Integers, means: Floats) -> Floats:
        """The variance of one outcome of these arms, which are the last axis. Never zero."""
        variances = self.weighting.of_arms(arms).variances(means)
        if isinstance(family := self.arms.family, Normal):
            return np.where(family.sds[arms] > 0, family.sds[arms] ** 2, variances)
        return variances

    def by_stretch(self, averages: Floats) -> Floats:
        """The means, of shape (stretches, rows, arms), that have these averages."""
        return averages[None]

    @cached_property
    def guessed_by_stretch(self) -> Floats:
        return self.by_stretch(self.guessed)

    def scenario(self, averages: Floats, by_stretch: Floats) -> Scenario:
        return Scenario(self.arms.family, averages)

    def log_ratios(self, arms: Integers, by_stretch: Floats) -> tuple[Floats, Floats]:
        """For means of shape (stretches, arms): the slopes, and the costs of each exposure."""
        slopes, costs = self.arms.family.of_arms(arms).log_ratio(
            self.reference[arms], by_stretch[0]
        )
        return slopes, costs[None]

    def read(
        self,
        scenario: Scenario,
        guesses: Integers,
        streams: Streams,
        focus: Integers,
        columns: tuple[int, ...],
    ) -> Readings:
        """Run a group of trajectories for each row of the scenario, guesses and focus.

        `guesses` say which scenario's rivals a group has. A focus lists arms in rising order.
        `columns` are as in `Method`.
        """
        return self._readings(in_focus(simulate(self.plan, scenario, streams), focus), focus)

    @cached_property
    def in_the_log(self) -> Readings:
        """The readings of every arm, as if the log were one trajectory."""
        totals = Totals(*(values[:, None, None] for values in self.observed.arms.totals))
        return self._readings(totals, np.arange(len(totals.counts))[None])

    def _readings(self, totals: Totals, focus: Integers) -> Readings:
        values = np.zeros((focus.shape[1], EXPOSURES + 1, *totals.counts.shape[1:]))
        arms, focused = self.arms, focus.T[..., None]
        self._count_surprises(values, totals, focus)
        values[:, COUNT] = values[:, EXPOSURES] = totals.counts
        values[:, SURPLUS] = surplus = totals.sums - totals.counts * self.reference[focused]
        values[:, ESTIMATE] = surplus / np.maximum(totals.counts, 1)
        if isinstance(arms.family, Binary):
            values[:, SPREAD] = smoothed_sds(totals, arms.family.levels) ** 2
        else:
            # Amounts may all be 0. The rounding of ESTIMATE must not then pass for an excess.
            least = arms.skewed * (1e-6 * self.reference[focused]) ** 2
            values[:, SPREAD] = np.maximum(arms.own_variances(totals, arms.sds[focused]), least)
        return Readings(values, np.empty((0, *surplus.shape[1:])))

    def _count_surprises(self, values: Floats, totals: Totals, focus: Integers) -> None:
        """Set SURPRISES, which no course changes."""
        if isinstance(family := self.arms.family, Binary):
            seen, focused = self.observed.arms.totals, focus.T[..., None]
            highs = successes(seen, family.levels)
            more = successes(totals, family.levels) - highs[focused]
            if (mostly_high := 2 * highs > seen.counts).any():
                more -= mostly_high[focused] * (totals.counts - seen.counts[focused])
            values[:, SURPRISES] = more


def in_focus(totals: Totals, focus: Integers) -> Totals:
    """The totals of each group's focus, of shape (places in the focus, groups, LANES)."""
    cells = focus.T * len(focus) + np.arange(len(focus))
    return Totals(*(values.reshape(-1, LANES).take(cells, axis=0) for values in totals))


def fill_estimates(values: Floats, counts: Floats, surplus: Floats, adjusted: Floats) -> None:
    """Set COUNT, SURPLUS, ESTIMATE and ADJUSTMENT. `adjusted` is less the reference too.

    `simulation.score_kernel.read_out_group` does the same for trajectories. Change both together.
    """
    values[:, COUNT], values[:, SURPLUS] = counts, surplus
    values[:, ESTIMATE] = known = surplus / np.maximum(counts, 1)
    values[:, ADJUSTMENT] = adjusted - known

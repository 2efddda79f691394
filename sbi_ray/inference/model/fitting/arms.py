"""Each arm's mean and standard deviation over the whole log, with no adjustment for drift.

Simulations start from these estimates, and the formula-based intervals are built on them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment
from sbi_ray.core.histogram import Histogram
from sbi_ray.core.totals import Totals
from sbi_ray.inference.model.fitting.equal_outcomes import unseen_variances
from sbi_ray.inference.model.fitting.family_choice import chosen_family, common_sign
from sbi_ray.inference.model.fitting.levels import smoothed_sds
from sbi_ray.simulation.families import Amounts, Binary, Family, Normal

# Validity: k equal outliers give Welch's test a score of √k, so more than this many are evidence.
_TAIL_UNITS = 4


@dataclass(frozen=True, eq=False)
class Arms:
    """The arms' estimates and their family of outcomes. Arrays have an entry for each arm.

    An arm with no pulls takes the mean of all units, and one with fewer than two takes the pooled
    standard deviation, so that every arm can be simulated. One whose outcomes are all equal gets
    the spread of `equal_outcomes`.
    """

    totals: Totals
    means: Floats
    sds: Floats
    family: Family
    histograms: tuple[Histogram, ...] | None
    # +1 or -1: the way in which a mean becomes more attractive to the design.
    direction: int
    # The part of each variance that is assumed and not seen. `totals` and `sds` include it.
    assumed_variances: Floats

    @classmethod
    def of(cls, experiment: Experiment, family_name: str, lower_is_better: bool) -> Self:
        totals = counts, sums, deviations = experiment.totals
        means = np.where(counts > 0, totals.means, sums.sum() / counts.sum())
        pooled_variance = deviations.sum() / max(np.maximum(counts - 1, 0).sum(), 1)
        sds = np.sqrt(np.where(counts > 1, totals.variances, pooled_variance))
        family = chosen_family(experiment, family_name, sds)
        if isinstance(family, Binary):
            sds = smoothed_sds(totals, family.levels)
            means = family.within(means)  # rounding may have carried one beyond
        direction = -1 if lower_is_better else 1
        arms = cls(totals, means, sds, family, experiment.reward.histograms, direction, 0 * sds)
        has_own_rule = arms.binary or experiment.clusters
        return arms if has_own_rule else arms.assuming(unseen_variances(totals))

    def assuming(self, variances: Floats) -> Self:
        """With these added to the variances of the arms' outcomes."""
        if not variances.any():
            return self
        counts, sums, deviations = self.totals
        sds = np.hypot(self.sds, np.sqrt(variances))
        return replace(
            self,
            totals=Totals(counts, sums, deviations + (counts - 1) * variances),
            sds=sds,
            family=Normal(sds) if isinstance(self.family, Normal) else self.family,
            assumed_variances=self.assumed_variances + variances,
        )

    @property
    def binary(self) -> bool:
        return isinstance(self.family, Binary)

    @property
    def skewed(self) -> bool:
        """Whether outcomes are simulated as amounts: mostly zero, with a long tail."""
        return isinstance(self.family, Amounts)

    def own_variances(self, totals: Totals, sds: Floats) -> Floats:
        """The variance of one non-binary outcome, as each trajectory estimates it from `totals`.

        `sds` are the arms' standard deviations in the simulation, and stand in where a trajectory
        pulled an arm only once.
        """
        # A trajectory with one pull has no spread of its own. Leaving it out would leave
        # nothing under the nulls at which the design drops the arm at once.
        variances = np.where(totals.counts > 1, totals.variances, sds**2)
        if self.skewed:  # equal outcomes are possible, and leave only rounding error
            return np.asarray(np.maximum(variances, (1e-6 * totals.means) ** 2 + 1e-280))
        return variances

    @property
    def events_per_unit(self) -> Floats:
        """How many events one unit is worth in each arm, for judging whether a sample is small.

        For binary outcomes it is the rate of the rarer value. Otherwise it is 1 / (1 + skewness²),
        by our own analogy: a rare event of rate p has a skewness of about 1 / √p.
        """
        if isinstance(self.family, Binary):
            return 0.5 - np.abs(self.family.levels.rates(self.means) - 0.5)
        return 1 / (1 + self.skewnesses**2)

    def as_poisson(self, arms: list[int]) -> tuple[Floats, Floats]:
        """The exposures and events that are worth as much as these arms' amounts."""
        assert isinstance(self.family, Amounts)
        dispersions = self.family.variances(np.full(len(self.means), self.family.sign))
        exposures = (self.totals.counts / dispersions)[arms]
        return exposures, exposures * np.abs(self.means[arms])

    @cached_property
    def amount_counts(self) -> Floats:
        """Each arm's number of outcomes other than zero. Only for a skewed family."""
        assert self.histograms
        sign = common_sign(self.histograms)
        return np.array([histogram.times(sign).positive.size for histogram in self.histograms])

    @cached_property
    def tail_shares(self) -> Floats:
        """The share of each arm's squared outcomes in its few largest. Only for a skewed family."""
        assert self.histograms
        shares = []
        for values, counts in (one.times(common_sign(self.histograms)) for one in self.histograms):
            larger = counts.sum() - np.cumsum(counts)
            tail = np.clip(_TAIL_UNITS - larger, 0, counts) @ values**2
            shares.append(tail / (counts @ values**2 or 1))
        return np.array(shares)

    @cached_property
    def skewnesses(self) -> Floats:
        """Each arm's absolute skewness, raised to the arms' average; 0 without unit rows.

        It is raised because a small sample seldom shows its whole tail.
        """
        if not self.histograms:
            return np.zeros(len(self.means))
        by_arm = np.abs(list(map(Histogram.skewness, self.histograms, self.sds)))
        return np.asarray(np.maximum(by_arm, np.average(by_arm, weights=self.totals.counts)))

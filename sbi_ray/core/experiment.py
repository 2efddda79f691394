"""An experiment: all that is kept of its log."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.core.histogram import Histogram
from sbi_ray.core.maturity import Maturity
from sbi_ray.core.notices import Notice
from sbi_ray.core.totals import Totals, binary_deviations


class Weighted(NamedTuple):
    """A metric's totals with each unit weighted by w, one over its logged probability.

    Arrays are (periods, arms). With m the cell's plain mean, d is a unit's outcome less m.
    """

    weights: Floats  # the sum of w
    deviations: Floats  # of w d
    squared_weights: Floats  # of w²
    cross_products: Floats  # of w² d
    squared_deviations: Floats  # of w² d²


@dataclass(frozen=True, eq=False)
class Metric:
    """One number that every unit has, as totals of shape (periods, arms)."""

    name: str
    sums: Floats
    squared_deviations: Floats
    binary: bool
    # One for each arm. They are known only from unit rows, and kept only if not binary.
    histograms: tuple[Histogram, ...] | None = None
    # That outcome's file and row. It serves one message, so it is neither stored nor compared.
    first_non_binary: str | None = field(default=None, compare=False)
    weighted: Weighted | None = None  # where logged probabilities may differ within a cell


class ClusterShape(NamedTuple):
    """What a metric's totals over clusters are like, beyond their sums and squares."""

    is_rate: bool  # every row has 0 or 1
    is_signed: bool  # some total is negative
    # For each arm, the clusters whose total is not 0, and those whose total is not their rows.
    nonzero: Integers
    not_all_ones: Integers
    powers: Floats  # the summed third, fourth and fifth powers, of shape (periods, arms, 3)


class PeriodLabel(NamedTuple):
    """What the log itself calls a period: its date, or its batch's name."""

    period: int
    text: str


@dataclass(frozen=True, eq=False)
class Experiment:
    """One experiment's log, reduced to totals of shape (periods, arms), periods in time order.

    A period is a batch, and none is empty. When `per_unit` is set the design was updated after
    every unit; a period is then one unit or, in a very long log, a run of consecutive units.
    """

    name: str
    arms: tuple[str, ...]
    counts: Integers
    reward: Metric  # what the design saw
    per_unit: bool = False
    other_metrics: tuple[Metric, ...] = ()
    # The summed products of two metrics' deviations, of shape (periods, arms, pairs). Pairs are in
    # the order of `np.triu_indices`, with the reward first. NaN where the log does not give them.
    co_moments: Floats | None = None
    # Of all periods, or of a selection. There are none if the log has no batches and no times.
    period_labels: tuple[PeriodLabel, ...] = ()
    open_arms: Flags | None = None  # which could be assigned in each period; None for all
    probabilities: Floats | None = None  # as logged; NaN where an arm had no units
    notes: tuple[Notice, ...] = ()  # what a reader must be told of how the log was read
    reading: str = ""  # one line on what a row was taken to be, and which columns were used
    # With --cluster, one for each metric, the reward's first. A unit is then a cluster, a metric is
    # its total over the cluster's rows, and the last of `other_metrics` counts those rows.
    clusters: tuple[ClusterShape, ...] = ()
    # If the labels are dates: when each one's period began, in seconds since 1970 on its own clock.
    label_times: tuple[float, ...] = ()
    maturity: Maturity | None = None  # if a window was given; later periods are then left out
    # The same log, cut where further metrics' windows have closed, if that is not where the
    # reward's has. Each holds the further metrics that are mature in all of its periods.
    other_windows: tuple["Experiment", ...] = ()
    # With --by, the log of each segment, under a name such as `device=phone`.
    segments: tuple["Experiment", ...] = ()

    @property
    def is_mature(self) -> bool:
        """Whether the periods have all their outcomes."""
        return self.maturity is None or self.maturity.is_mature

    @property
    def mature_units(self) -> int:
        return self.horizon * self.is_mature

    @property
    def units_beyond(self) -> int:
        """Those of the log that come after the periods."""
        return self.maturity.waiting if self.maturity and self.is_mature else 0

    def first(self, periods: int) -> "Experiment":
        """The reward in the first periods, with the shape that all its outcomes have."""
        reward, logged, open_arms = self.reward, self.probabilities, self.open_arms
        sums, deviations = reward.sums[:periods], reward.squared_deviations[:periods]
        return Experiment(
            self.name,
            self.arms,
            self.counts[:periods],
            Metric(reward.name, sums, deviations, reward.binary, reward.histograms),
            self.per_unit,
            open_arms=None if open_arms is None else open_arms[:periods],
            probabilities=None if logged is None else logged[:periods],
            maturity=self.maturity
            and self.maturity.first(periods, int(self.counts[periods:].sum())),
        )

    def with_metrics(self, names: Collection[str]) -> "Experiment":
        """With only these of its further metrics."""
        others = tuple(metric for metric in self.other_metrics if metric.name in names)
        kept = [True, *(metric.name in names for metric in self.other_metrics)]
        pairs = [all(pair) for pair in combinations(kept, 2)]
        products = self.co_moments[..., pairs] if others and self.co_moments is not None else None
        return replace(self, other_metrics=others, co_moments=products)

    @cached_property
    def period_sizes(self) -> Integers:
        sizes: Integers = self.counts.sum(axis=1)
        return sizes

    @cached_property
    def horizon(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def salt(self) -> list[int]:
        """What is added to the seed, so that experiments do not share their simulation errors.

        It is the arms' units and the ratios of their variances. No name, unit of measurement or
        order of rows changes those, so a log that is saved in another way gives the same result.
        """
        counts, _, deviations = self.totals
        thousandths = np.rint(1000 * deviations / (deviations.max() or 1))
        return sorted(map(int, [*counts, *thousandths]))

    @property
    def history(self) -> Totals:
        """The reward's totals before each period and after the last: (arms, periods + 1)."""

        def running(values: Floats | Integers) -> Floats:
            sums = np.zeros((len(self.arms), len(values) + 1))
            np.cumsum(values.T, axis=1, out=sums[:, 1:])
            return sums

        counts = running(self.counts)
        if self.reward.binary:
            sums = running(self.reward.sums)
            return Totals(counts, sums, binary_deviations(counts, sums))
        # Measured from each arm's first mean, so that outcomes far from zero keep their spread.
        period_means = self.reward.sums / np.maximum(self.counts, 1)
        origin = period_means[(self.counts > 0).argmax(axis=0), np.arange(len(self.arms))]
        offsets = period_means - origin
        offsets[np.abs(offsets) <= 2 * np.spacing(np.abs(origin))] = 0  # the division's rounding
        excess = running(self.counts * offsets)
        before = Totals(counts[:, :-1], excess[:, :-1], excess[:, :-1])
        periods = Totals(self.counts.T.astype(float), (self.counts * offsets).T, excess[:, :-1])
        deviations = running(self.reward.squared_deviations + before._between(periods).T)
        return Totals(counts, counts * origin[:, None] + excess, deviations)

    @cached_property
    def totals(self) -> Totals:
        """Each arm's totals at the end of the experiment."""
        return Totals(*(values[:, -1].copy() for values in self.history))

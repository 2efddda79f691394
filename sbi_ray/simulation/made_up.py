"""Making up experiments from a design and the arms' true distributions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.core.experiment import Experiment, Metric
from sbi_ray.core.histogram import Histogram
from sbi_ray.core.maturity import Maturity
from sbi_ray.designs import Design
from sbi_ray.errors import InputError
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.streams import open_streams, stream_key
from sbi_ray.simulation.copula import Copula, Units
from sbi_ray.simulation.delays import LatePast
from sbi_ray.simulation.engine import run_steps
from sbi_ray.simulation.families import Binary
from sbi_ray.simulation.outcomes import Levels
from sbi_ray.simulation.recording import Recorder
from sbi_ray.simulation.scenario import Drift, Scenario


@dataclass(frozen=True, eq=False)
class Setup:
    """A design, its schedule and the truth: all that it takes to make up experiments."""

    design: Design
    arms: tuple[str, ...]
    truth: Scenario  # of one row
    sizes: Integers  # of the batches; for a per-unit design only their sum matters
    per_unit: bool = False
    others: Copula | None = None  # the metrics beside the reward
    reward_name: str = "outcome"
    # By arm, the shares of its successes that arrive 0, 1, ... batches late. A log lacks those
    # that are still to come after its last batch.
    delays: Floats | None = None
    matures_after: int | None = None  # so many of a log's last batches are left out

    @property
    def binary(self) -> bool:
        return isinstance(family := self.truth.family, Binary) and family.levels == Levels()

    def under(self, drift: Drift) -> "Setup":
        traffic = np.diff(drift.starts, append=self.sizes.sum()) / self.sizes.sum()
        averages = np.tensordot(traffic, drift.means, 1)
        return replace(self, truth=Scenario(self.truth.family, averages, drift))

    def true_means(self, units: int, column: str | None = None) -> Floats:
        """The arms' averages over the first units, which are all of an experiment's traffic.

        They are the reward's, unless another column is named.
        """
        drift = self.truth.drift
        means = drift.means[:, 0] if drift else self.truth.means
        if self.others and column not in (None, self.reward_name):
            means = next(one.means for one in self.others.columns if one.name == column)
        if drift is None or len(means) < len(drift.starts):
            return np.asarray(means[0])
        traffic = np.diff(np.minimum(drift.starts, units), append=units)
        return np.asarray(traffic @ means / units)

    def experiments(self, name: str, seed: int, group: int) -> Iterator[Experiment]:
        """The experiments numbered from `group * LANES`, LANES of them."""
        return (self._matured(experiment) for experiment, _ in self.with_units(name, seed, group))

    def _matured(self, experiment: Experiment) -> Experiment:
        if (window := self.matures_after) is None:
            return experiment
        periods = len(experiment.counts) - window
        mature = experiment.first(periods) if periods > 0 else experiment
        settled = np.maximum(np.arange(len(mature.counts)) - window, 0)
        waiting = int(experiment.counts[max(periods, 0) :].sum())
        return replace(mature, maturity=Maturity(waiting, window, settled, is_mature=periods > 0))

    def with_units(
        self, name: str, seed: int, group: int
    ) -> Iterator[tuple[Experiment, Units | None]]:
        """The same experiments. Only those with other metrics are made unit by unit."""
        plan = self.design.plan(
            name, self.arms, self.sizes, binary=self.binary, per_unit=self.per_unit, merge=False
        )
        if self.per_unit and plan.schedule.rounded:
            raise InputError(
                f"{self.design.source}: rounded shares can be made up only in batches. Give "
                "batches; for explore_then_commit, one for each of its two phases."
            )
        key, first = stream_key("log", seed, name), group * LANES
        recorder = Recorder(np.random.default_rng([*key.tolist(), group]))
        stretches = (
            (end, partial(recorder.observe, number, outcomes))
            for number, (end, outcomes) in enumerate(self.truth.stretches(plan.schedule.horizon))
        )
        past = (
            None
            if self.delays is None
            else LatePast(plan, recorder.steps, self.delays, recorder.rng)
        )
        *_, _ = run_steps(plan, stretches, open_streams(key[None], np.array([first])), past)
        periods, cuts = list(recorder.steps), np.zeros(len(recorder.steps), bool)
        if past:
            unseen = (past.unseen(step, plan.schedule.horizon) for step in range(len(periods)))
            periods = [one.lacking(late, late) for one, late in zip(periods, unseen, strict=True)]
        if not self.per_unit:  # a design may have cut a batch in two
            cuts = ~np.isin(plan.schedule.starts, np.cumsum(self.sizes) - self.sizes)
            for step in np.flatnonzero(cuts[: len(periods)])[::-1]:
                periods[step - 1] = periods[step - 1].pooled(periods.pop(step))
        totals = np.array(periods).transpose(3, 1, 0, 2)
        for lane, (counts, sums, deviations) in enumerate(totals):
            ran = counts.any(axis=1)
            histograms = self._histograms(recorder, lane, counts.sum(axis=0), sums.sum(axis=0))
            reward = Metric(self.reward_name, sums[ran], deviations[ran], self.binary, histograms)
            experiment = Experiment(
                f"{name}-{first + lane + 1}",
                self.arms,
                counts[ran].astype(np.int64),
                reward,
                self.per_unit,
            )
            if self.others is None:
                yield experiment, None
                continue
            # A generator of their own, so that the rewards are the same with and without them.
            rng = np.random.default_rng([*key.tolist(), group, lane + 1])
            rewards = recorder.rewards(lane, rng)
            values = self.others.draw(rewards.scores, rewards.stretches, rewards.arms, rng)
            period_of_step = (np.cumsum(ran) - 1)[np.cumsum(~cuts[: len(recorder.steps)]) - 1]
            units = Units(
                period_of_step[rewards.steps], rewards.arms, np.array([rewards.values, *values])
            )
            metrics, co_moments = self.others.totals(units, experiment.counts)
            yield replace(experiment, other_metrics=metrics, co_moments=co_moments), units

    def _histograms(
        self, recorder: Recorder, lane: int, counts: Floats, sums: Floats
    ) -> tuple[Histogram, ...] | None:
        if self.binary or not isinstance(family := self.truth.family, Binary):
            return recorder.histograms(lane, counts)
        highs = np.rint((sums - family.levels.low * counts) / family.levels.step)
        pairs = np.transpose([counts - highs, highs])
        return tuple(Histogram.of(np.array(family.levels), pair) for pair in pairs)


def numbered_arms(design: Design, count: int) -> tuple[str, ...]:
    return design.arms or tuple(f"arm {number + 1}" for number in range(count))


def simulate_experiment(
    design: Design, means: Sequence[float], batch_sizes: Sequence[int], *, name: str, seed: int
) -> Experiment:
    """One batched experiment with binary outcomes."""
    arms = numbered_arms(design, len(means))
    truth = Scenario(Binary(), np.array([means], np.float64))
    setup = Setup(design, arms, truth, np.array(batch_sizes))
    return replace(next(setup.experiments(name, seed, 0)), name=name)

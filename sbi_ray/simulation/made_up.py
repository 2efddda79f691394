"""Making up experiments from a design and the arms' true distributions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.core.experiment import Experiment, Metric
from sbi_ray.core.histogram import Histogram
from sbi_ray.core.totals import Totals
from sbi_ray.designs import Design
from sbi_ray.errors import InputError
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.streams import Streams, open_streams, stream_key
from sbi_ray.simulation.engine import no_totals, run_steps
from sbi_ray.simulation.families import Binary
from sbi_ray.simulation.outcomes import Discrete, Levels, Outcomes
from sbi_ray.simulation.scenario import Drift, Scenario


@dataclass(frozen=True, eq=False)
class Setup:
    """A design, its schedule and the truth: all that it takes to make up experiments."""

    design: Design
    arms: tuple[str, ...]
    truth: Scenario  # of one row
    sizes: Integers  # of the batches; for a per-unit design only their sum matters
    per_unit: bool = False

    @property
    def binary(self) -> bool:
        return isinstance(family := self.truth.family, Binary) and family.levels == Levels()

    def under(self, drift: Drift) -> "Setup":
        traffic = np.diff(drift.starts, append=self.sizes.sum()) / self.sizes.sum()
        averages = np.tensordot(traffic, drift.means, 1)
        return replace(self, truth=Scenario(self.truth.family, averages, drift))

    def true_means(self, units: int) -> Floats:
        """The arms' averages over the first units, which are all of an experiment's traffic."""
        if (drift := self.truth.drift) is None:
            return np.asarray(self.truth.means[0])
        traffic = np.diff(np.minimum(drift.starts, units), append=units)
        return np.asarray(traffic @ drift.means[:, 0] / units)

    def experiments(self, name: str, seed: int, group: int) -> Iterator[Experiment]:
        """The experiments numbered from `group * LANES`, LANES of them."""
        plan = self.design.plan(
            name, self.arms, self.sizes, binary=self.binary, per_unit=self.per_unit, merge=False
        )
        if self.per_unit and plan.schedule.rounded:
            raise InputError(
                f"{self.design.source}: rounded shares can be made up only in batches. Give "
                "batches; for explore_then_commit, one for each of its two phases."
            )
        key, first = stream_key("log", seed, name), group * LANES
        recorder = _Recorder(np.random.default_rng([*key.tolist(), group]))
        stretches = (
            (end, partial(recorder.observe, outcomes))
            for end, outcomes in self.truth.stretches(plan.schedule.horizon)
        )
        *_, _ = run_steps(plan, stretches, open_streams(key[None], np.array([first])))
        periods = recorder.steps
        if not self.per_unit:  # a design may have cut a batch in two
            cuts = ~np.isin(plan.schedule.starts, np.cumsum(self.sizes) - self.sizes)
            for step in np.flatnonzero(cuts[: len(periods)])[::-1]:
                periods[step - 1] = periods[step - 1].pooled(periods.pop(step))
        totals = np.array(periods).transpose(3, 1, 0, 2)
        for lane, (counts, sums, deviations) in enumerate(totals):
            ran = counts.any(axis=1)
            histograms = self._histograms(recorder, lane, counts.sum(axis=0), sums.sum(axis=0))
            reward = Metric("outcome", sums[ran], deviations[ran], self.binary, histograms)
            yield Experiment(
                f"{name}-{first + lane + 1}",
                self.arms,
                counts[ran].astype(np.int64),
                reward,
                self.per_unit,
            )

    def _histograms(
        self, recorder: "_Recorder", lane: int, counts: Floats, sums: Floats
    ) -> tuple[Histogram, ...] | None:
        if self.binary or not isinstance(family := self.truth.family, Binary):
            return recorder.histograms(lane, counts)
        highs = np.rint((sums - family.levels.low * counts) / family.levels.step)
        pairs = np.transpose([counts - highs, highs])
        return tuple(Histogram.of(np.array(family.levels), pair) for pair in pairs)


class _Recorder:
    """Observes outcomes for the engine, and keeps each step's, with every single amount."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.steps: list[Totals] = []
        self._amounts: list[tuple[Integers, Floats]] = []

    def observe(self, outcomes: Outcomes, streams: Streams, pulls: Floats, totals: Totals) -> None:
        if isinstance(outcomes, Discrete):
            step = self._draw_amounts(outcomes, pulls)
        else:
            outcomes.observe(streams, pulls, step := no_totals(*pulls.shape))
        self.steps.append(step)
        for kept, pooled in zip(totals, totals.pooled(step), strict=True):
            kept[:] = pooled

    def _draw_amounts(self, outcomes: Discrete, pulls: Floats) -> Totals:
        weights = outcomes.weights[0]
        nonzero = self.rng.binomial(pulls.astype(np.int64), 1 - weights[:, :1])
        cells = np.repeat(np.arange(pulls.size), nonzero.ravel())
        chances, drawn = self.rng.random(len(cells)), np.empty(len(cells))
        for arm, cumulative in enumerate(np.cumsum(weights[:, 1:], axis=1)):
            own = cells // LANES == arm
            picked = np.searchsorted(cumulative, chances[own] * cumulative[-1], side="right")
            drawn[own] = outcomes.values[arm, picked + 1] * outcomes.scales[0, arm]
        self._amounts.append((cells, drawn))
        sums, squares = (
            np.bincount(cells, drawn**power, pulls.size).reshape(pulls.shape) for power in (1, 2)
        )
        deviations = np.maximum(squares - sums**2 / np.maximum(pulls, 1), 0)
        return Totals(pulls.copy(), sums.astype(np.float64), deviations)

    def histograms(self, lane: int, pulls: Floats) -> tuple[Histogram, ...] | None:
        if not self._amounts:
            return None
        found = []
        for arm, count in enumerate(pulls):
            cell = arm * LANES + lane
            drawn = np.concatenate(
                [[0.0], *(values[cells == cell] for cells, values in self._amounts)]
            )
            found.append(
                Histogram.of(drawn, np.append(count - len(drawn) + 1, np.ones(len(drawn) - 1)))
            )
        return tuple(found)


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

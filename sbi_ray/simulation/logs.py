"""Making up experiments from a design and the arms' true distributions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbi_ray.designs import Design
from sbi_ray.errors import InputError
from sbi_ray.experiment import Experiment, Floats, Integers, Totals
from sbi_ray.histogram import Histogram
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.streams import Streams, open_streams, stream_key
from sbi_ray.simulation.engine import no_totals, run_steps
from sbi_ray.simulation.outcomes import Bernoulli, Gaussian, Levels


@dataclass(frozen=True, eq=False)
class Amounts:
    """Outcomes that are zero or, at each arm's rate, drawn by `draw(rng, arms of the units)`."""

    rates: Floats
    draw: Callable[[np.random.Generator, Integers], Floats]


@dataclass(frozen=True, eq=False)
class World:
    """The truth behind made-up experiments. Outcomes are binary without `sds` or `amounts`."""

    design: Design
    arms: tuple[str, ...]
    means: Floats
    sizes: Integers  # of the batches; for a per-unit design only their sum matters
    per_unit: bool = False
    sds: Floats | None = None
    amounts: Amounts | None = None
    levels: Levels = Levels()  # noqa: RUF009

    @property
    def binary(self) -> bool:
        return self.sds is None and self.amounts is None and self.levels == Levels()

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
        recorder = _Recorder(self, np.random.default_rng([*key.tolist(), group]))
        run_steps(plan, recorder.observe, open_streams(key[None], np.array([first])))
        periods = recorder.steps
        if not self.per_unit:  # a design may have cut a batch in two
            cuts = ~np.isin(plan.schedule.starts, np.cumsum(self.sizes) - self.sizes)
            for step in np.flatnonzero(cuts[: len(periods)])[::-1]:
                periods[step - 1] = periods[step - 1].pooled(periods.pop(step))
        totals = np.array(periods).transpose(3, 1, 0, 2)
        for lane, (counts, sums, deviations) in enumerate(totals):
            ran = counts.any(axis=1)
            yield Experiment(
                f"{name}-{first + lane + 1}",
                self.arms,
                counts[ran].astype(np.int64),
                sums[ran],
                deviations[ran],
                self.binary,
                self.per_unit,
                recorder.histograms(lane, counts.sum(axis=0)),
            )


class _Recorder:
    """Observes outcomes for the engine, and keeps each step's."""

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        self.world, self.rng = world, rng
        self.steps: list[Totals] = []
        self._amounts: list[tuple[Integers, Floats]] = []
        means = world.means[None]
        self._outcomes = (
            Bernoulli(world.levels.rates(means), world.levels)
            if world.sds is None
            else Gaussian(means, world.sds[None])
        )

    def observe(self, streams: Streams, pulls: Floats, totals: Totals) -> None:
        if self.world.amounts:
            step = self._draw_amounts(self.world.amounts, pulls)
        else:
            self._outcomes.observe(streams, pulls, step := no_totals(*pulls.shape))
        self.steps.append(step)
        for kept, pooled in zip(totals, totals.pooled(step), strict=True):
            kept[:] = pooled

    def _draw_amounts(self, amounts: Amounts, pulls: Floats) -> Totals:
        nonzero = self.rng.binomial(pulls.astype(np.int64), amounts.rates[:, None])
        cells = np.repeat(np.arange(pulls.size), nonzero.ravel())
        drawn = amounts.draw(self.rng, cells // LANES)
        self._amounts.append((cells, drawn))
        sums, squares = (
            np.bincount(cells, drawn**power, pulls.size).reshape(pulls.shape) for power in (1, 2)
        )
        deviations = np.maximum(squares - sums**2 / np.maximum(pulls, 1), 0)
        return Totals(pulls.copy(), sums.astype(np.float64), deviations)

    def histograms(self, lane: int, pulls: Floats) -> tuple[Histogram, ...] | None:
        if not self._amounts:
            return None if self.world.binary or self.world.sds is not None else self._levels(lane)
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

    def _levels(self, lane: int) -> tuple[Histogram, ...]:
        levels = self.world.levels
        counts, sums, _ = np.sum(self.steps, axis=0)[..., lane]
        highs = np.rint((sums - levels.low * counts) / levels.step)
        pairs = np.transpose([counts - highs, highs])
        return tuple(Histogram.of(np.array(levels), pair) for pair in pairs)


def numbered_arms(design: Design, count: int) -> tuple[str, ...]:
    return design.arms or tuple(f"arm {number + 1}" for number in range(count))


def simulate_experiment(
    design: Design, means: Sequence[float], batch_sizes: Sequence[int], *, name: str, seed: int
) -> Experiment:
    """One batched experiment with binary outcomes."""
    arms = numbered_arms(design, len(means))
    world = World(design, arms, np.array(means, np.float64), np.array(batch_sizes))
    return replace(next(world.experiments(name, seed, 0)), name=name)

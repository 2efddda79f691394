"""Running a plan for many trajectories at once."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import cast

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.totals import Totals
from sbi_ray.designs import Plan
from sbi_ray.designs.components import Situation
from sbi_ray.designs.unit_rules import BetaRule, UnitRule
from sbi_ray.numerics.buffers import padded, zeros
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.prob_best import working_space
from sbi_ray.numerics.streams import Streams, uniforms
from sbi_ray.simulation.accumulator import NO_SCORES, ScoreAccumulator
from sbi_ray.simulation.batch_kernel import assign_independently, assign_rounded
from sbi_ray.simulation.families import Binary, Normal
from sbi_ray.simulation.outcomes import Bernoulli, Gaussian, Outcomes
from sbi_ray.simulation.past import Past
from sbi_ray.simulation.scenario import Scenario
from sbi_ray.simulation.score_kernel import Scores
from sbi_ray.simulation.thompson_kernel import run_batches
from sbi_ray.simulation.unit_kernel import unit_kernel

# Adds the outcomes of a step's pulls to the totals.
Observe = Callable[[Streams, Floats, Totals], None]


def simulate(
    plan: Plan, scenario: Scenario, streams: Streams, accumulator: ScoreAccumulator | None = None
) -> Totals:
    """The final totals, of shape (arms, trajectories), of one trajectory for each stream.

    The scenario has a row for each group of LANES streams. Its stretches must end on steps.
    """
    in_batches = plan.fixed_pulls is None and not plan.unit_rule
    zero_or_one = isinstance(scenario.family, Binary) and scenario.family.bounds == (0, 1)
    if in_batches and zero_or_one and (rule := plan.batch_rule):
        scores = accumulator.scores() if accumulator else NO_SCORES
        return _run_thompson(plan, rule, scenario, streams, scores)
    for stretch, totals in enumerate(totals_by_stretch(plan, scenario, streams)):
        if accumulator:
            accumulator(stretch, totals)
    if accumulator:
        accumulator.finish(totals)
    return totals


def totals_by_stretch(plan: Plan, scenario: Scenario, streams: Streams) -> Iterator[Totals]:
    """The totals so far after each stretch. It never takes the kernel of batched Thompson."""
    stretches = scenario.stretches(plan.schedule.horizon)
    if plan.fixed_pulls is not None:
        return _run_fixed(plan.fixed_pulls, stretches, streams)
    if plan.unit_rule and isinstance(scenario.family, Binary | Normal):
        return _run_units(plan, plan.unit_rule, stretches, streams)
    return run_steps(plan, ((end, outcomes.observe) for end, outcomes in stretches), streams)


def no_totals(arms: int, trajectories: int) -> Totals:
    return Totals(*zeros(3 * arms, trajectories, np.float64).reshape(3, arms, -1))


def run_steps(
    plan: Plan, stretches: Iterable[tuple[int, Observe]], streams: Streams, past: Past | None = None
) -> Iterator[Totals]:
    """The totals so far after each stretch, until every trajectory has stopped."""
    schedule, rule, arms = plan.schedule, plan.start(), len(plan.context.arms)
    assign = assign_rounded if schedule.rounded else assign_independently
    totals, pulls = no_totals(arms, streams.shape[1]), zeros(arms, streams.shape[1], np.float64)

    @cache
    def tie_breaks() -> Floats:
        return np.array([uniforms(streams) for _ in range(arms)], np.float64)

    past, columns = (
        past or Past(schedule),
        (schedule.starts, schedule.sizes, schedule.uniform_shares),
    )
    steps = enumerate(zip(*(column.tolist() for column in columns), strict=True))
    for end, observe in stretches:
        for step, (start, size, share) in steps:
            seen, burning_in = past.visible(step, totals), start < schedule.burn_in
            shares = rule(
                Situation(seen, totals.counts, start, size, share, burning_in, tie_breaks)
            )
            if plan.design.stops_early and not shares.any():
                yield totals
                return
            assign(streams, float(size), padded(shares), pulls)
            observe(streams, pulls, totals)
            if start + size >= end:
                break
        yield totals


def _run_fixed(
    pulls: Floats, stretches: Iterable[tuple[int, Outcomes]], streams: Streams
) -> Iterator[Totals]:
    totals = no_totals(pulls.shape[1], streams.shape[1])
    for by_arm, (_, outcomes) in zip(pulls, stretches, strict=True):
        outcomes.observe(streams, np.repeat(by_arm[:, None], streams.shape[1], axis=1), totals)
        yield totals


def _run_thompson(
    plan: Plan, rule: BetaRule, scenario: Scenario, streams: Streams, scores: Scores
) -> Totals:
    arms, schedule = len(plan.context.arms), plan.schedule
    starts, means = scenario.drift or ([0], scenario.means[None])
    run_batches(
        streams,
        schedule.sizes,
        schedule.uniform_shares,
        np.append(schedule.starts.searchsorted(starts), len(schedule)),
        np.ascontiguousarray(scenario.family.within(means)),
        (float(rule[0]), float(rule[1])),
        math.log(arms),
        tuple(totals := no_totals(arms, streams.shape[1])),
        scores,
        zeros(5 * arms, LANES, np.float64).reshape(5, arms, LANES),
        working_space(arms),
    )
    return totals


def _run_units(
    plan: Plan, rule: UnitRule, stretches: Iterable[tuple[int, Outcomes]], streams: Streams
) -> Iterator[Totals]:
    """The kernel favours high outcomes, and its binary ones are 0 and 1; the rest is translated."""
    totals, start = no_totals(len(plan.context.arms), streams.shape[1]), 0
    mirrored = plan.context.lower_is_better
    # Gaussian stand-ins for binary outcomes are mirrored as those are, as the prior is.
    origin, kind = plan.context.binary, cast(type, type(rule))
    for end, outcomes in stretches:
        if isinstance(outcomes, Gaussian):
            means, sds = origin - outcomes.means if mirrored else outcomes.means, outcomes.sds
            kernel_rule = rule
        else:
            assert isinstance(outcomes, Bernoulli)
            means = sds = 1 - outcomes.rates if mirrored else outcomes.rates
            low, high = levels = outcomes.levels
            kernel_rule = rule.rescaled(origin - high if mirrored else low, levels.step)
        unit_kernel(len(totals.counts), kind, isinstance(outcomes, Bernoulli))(
            streams,
            plan.schedule.uniform_shares[start:end],
            (*map(float, kernel_rule), 0.0, 0.0)[:3],
            means,
            sds,
            tuple(totals),
        )
        start = end
        if isinstance(outcomes, Gaussian):
            yield totals.mirrored(origin) if mirrored else totals
        else:
            yield levels.totals_of(totals.mirrored(True) if mirrored else totals)

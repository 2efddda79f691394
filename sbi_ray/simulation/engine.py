"""Running a plan for many trajectories at once."""

from collections import deque
from collections.abc import Callable
from functools import cache

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.totals import Totals
from sbi_ray.designs import Plan
from sbi_ray.designs.components import Situation
from sbi_ray.designs.unit_rules import UnitRule
from sbi_ray.numerics.buffers import padded, zeros
from sbi_ray.numerics.streams import Streams, uniforms
from sbi_ray.simulation.batch_kernel import assign_independently, assign_rounded
from sbi_ray.simulation.outcomes import Bernoulli, Gaussian
from sbi_ray.simulation.scenario import Scenario
from sbi_ray.simulation.unit_kernel import unit_kernel

# Adds the outcomes of a step's pulls to the totals.
Observe = Callable[[Streams, Floats, Totals], None]


def simulate(plan: Plan, scenario: Scenario, streams: Streams) -> Totals:
    """The final totals, of shape (arms, trajectories), of one trajectory for each stream.

    The scenario has a row for each group of LANES streams.
    """
    outcomes = scenario.outcomes()
    if plan.fixed_pulls is not None:
        totals = no_totals(len(plan.context.arms), streams.shape[1])
        for pulls in plan.fixed_pulls:
            outcomes.observe(streams, np.repeat(pulls[:, None], streams.shape[1], axis=1), totals)
        return totals
    if (rule := plan.unit_rule) and isinstance(outcomes, Bernoulli | Gaussian):
        return _run_units(plan, rule, outcomes, streams)
    return run_steps(plan, outcomes.observe, streams)


def no_totals(arms: int, trajectories: int) -> Totals:
    return Totals(*zeros(3 * arms, trajectories, np.float64).reshape(3, arms, -1))


def run_steps(plan: Plan, observe: Observe, streams: Streams) -> Totals:
    schedule, rule, arms = plan.schedule, plan.start(), len(plan.context.arms)
    assign = assign_rounded if schedule.rounded else assign_independently
    totals, pulls = no_totals(arms, streams.shape[1]), zeros(arms, streams.shape[1], np.float64)

    @cache
    def tie_breaks() -> Floats:
        return np.array([uniforms(streams) for _ in range(arms)], np.float64)

    # Steps that cannot see the latest outcomes need the totals as they stood earlier.
    wanted_later = set(schedule.seen[schedule.seen < schedule.starts].tolist())
    earlier: deque[tuple[int, Totals]] = deque()
    columns = (schedule.starts, schedule.sizes, schedule.seen, schedule.uniform_shares)
    for start, size, seen, share in zip(*(column.tolist() for column in columns), strict=True):
        if start in wanted_later:
            earlier.append((start, Totals(*(array.copy() for array in totals))))
        while earlier and earlier[0][0] < seen:
            earlier.popleft()
        visible, burning_in = totals if seen == start else earlier[0][1], start < schedule.burn_in
        shares = rule(Situation(visible, totals.counts, size, share, burning_in, tie_breaks))
        if plan.design.stops_early and not shares.any():
            break
        assign(streams, float(size), padded(shares), pulls)
        observe(streams, pulls, totals)
    return totals


def _run_units(
    plan: Plan, rule: UnitRule, outcomes: Bernoulli | Gaussian, streams: Streams
) -> Totals:
    totals = no_totals(len(plan.context.arms), streams.shape[1])
    mirrored = plan.context.lower_is_better
    # Gaussian stand-ins for binary outcomes are mirrored as those are, as the prior is.
    origin = plan.context.binary
    if isinstance(outcomes, Gaussian):
        means, sds = origin - outcomes.means if mirrored else outcomes.means, outcomes.sds
    else:  # the kernel knows only 0 and 1
        means = sds = 1 - outcomes.rates if mirrored else outcomes.rates
        (low, high), step = outcomes.levels, outcomes.levels.step
        rule = rule.rescaled(origin - high if mirrored else low, step)
    kind: type = type(rule)
    unit_kernel(len(totals.counts), kind, isinstance(outcomes, Bernoulli))(
        streams,
        plan.schedule.uniform_shares,
        (*map(float, rule), 0.0, 0.0)[:3],
        means,
        sds,
        tuple(totals),
    )
    if isinstance(outcomes, Gaussian):
        return totals.mirrored(origin) if mirrored else totals
    counts, successes, deviations = totals.mirrored(True) if mirrored else totals
    return Totals(counts, counts * low + successes * step, deviations * step**2)

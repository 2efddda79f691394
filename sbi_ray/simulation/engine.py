"""Running a plan for many trajectories at once."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from sbi_ray.designs import Plan
from sbi_ray.designs.parts import Situation, UnitRule
from sbi_ray.experiment import Totals
from sbi_ray.numerics.buffers import padded, zeros
from sbi_ray.numerics.streams import Streams, uniforms
from sbi_ray.simulation.batch_kernel import assign_independently, assign_rounded
from sbi_ray.simulation.outcomes import Bernoulli, Gaussian, Outcomes
from sbi_ray.simulation.unit_kernel import unit_kernel


def simulate(plan: Plan, outcomes: Outcomes, streams: Streams) -> Totals:
    """The final totals, of shape (arms, trajectories), of one trajectory for each stream."""
    if rule := plan.unit_rule:
        return _run_units(plan, rule, outcomes, streams)
    return deque(run_steps(plan, outcomes, streams), maxlen=1)[0]


def _no_totals(plan: Plan, streams: Streams) -> Totals:
    arms = len(plan.context.arms)
    return Totals(*zeros(3 * arms, streams.shape[1], np.float64).reshape(3, arms, -1))


def run_steps(plan: Plan, outcomes: Outcomes, streams: Streams) -> Iterator[Totals]:
    """The totals after each step. The same arrays are yielded each time, updated in place."""
    schedule, rule = plan.schedule, plan.start()
    assign = assign_rounded if schedule.rounded else assign_independently
    totals = _no_totals(plan, streams)
    pulls = zeros(len(totals.counts), streams.shape[1], np.float64)
    coin = uniforms(streams)
    # Steps that cannot see the latest outcomes need the totals as they stood earlier.
    wanted_later = set(schedule.seen[schedule.seen < schedule.starts].tolist())
    earlier: deque[tuple[int, Totals]] = deque()
    steps = zip(
        schedule.starts, schedule.sizes, schedule.seen, schedule.uniform_shares, strict=True
    )
    for start, size, seen, uniform_share in steps:
        if start in wanted_later:
            earlier.append((start, Totals(*(array.copy() for array in totals))))
        while earlier and earlier[0][0] < seen:
            earlier.popleft()
        shares = rule(Situation(totals if seen == start else earlier[0][1], uniform_share, coin))
        assign(streams, float(size), padded(shares), pulls)
        outcomes.observe(streams, pulls, totals)
        yield totals


def _run_units(plan: Plan, rule: UnitRule, outcomes: Outcomes, streams: Streams) -> Totals:
    totals = _no_totals(plan, streams)
    unit_kernel(len(totals.counts), rule.score, isinstance(outcomes, Bernoulli))(
        streams,
        plan.schedule.uniform_shares,
        (float(rule.first), float(rule.second), float(rule.third)),
        outcomes.means,
        outcomes.sds if isinstance(outcomes, Gaussian) else outcomes.means,
        tuple(totals),
    )
    return totals

"""Testing nulls: run the design again under each, and count where the statistic falls."""

import numpy as np

from sbi_ray.core.totals import Totals
from sbi_ray.designs import Plan
from sbi_ray.inference.resimulation.methods import Method
from sbi_ray.inference.resimulation.tallies import TALLY, Probes, Tallies
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.streams import Keys, open_streams
from sbi_ray.simulation.engine import simulate

# Arms times trajectories in one call: enough to hide Python's overhead, few enough for the cache.
_CELLS_PER_CALL = 65_536
# Equal statistics reached by different counts can differ in their last bits.
_TIE_TOLERANCE = 1e-10


def resimulate(plan: Plan, method: Method, keys: Keys, probes: Probes) -> Tallies:
    """Tally one question's probes. `keys` holds a stream key for each scenario."""
    scenarios, rows = len(keys), method.target.arms
    tallies = np.zeros(len(probes) * scenarios, TALLY)
    for name in ("question", "null", "first", "simulations"):
        tallies[name] = np.repeat(probes[name], scenarios)
    tallies["scenario"] = np.tile(np.arange(scenarios), len(probes))
    observed_totals = Totals(*(values[rows, None, None] for values in method.arms.totals))
    plan, truths = method.resimulated(plan), method.scenario(probes["null"])

    # Trajectories run in groups of LANES; a group belongs to one row of the tallies.
    groups = -(-tallies["simulations"] // LANES)
    ends = np.cumsum(groups)
    groups_per_call = max(4, _CELLS_PER_CALL // (LANES * len(plan.context.arms)))
    for first_group in range(0, ends[-1], groups_per_call):
        group = np.arange(first_group, min(first_group + groups_per_call, ends[-1]))
        row = np.searchsorted(ends, group, side="right")
        probe, scenario = np.divmod(row, scenarios)
        offset = (group - ends[row] + groups[row]) * LANES
        nulls = probes["null"][probe]

        streams = open_streams(keys[scenario], probes["first"][probe] + offset)
        simulated = simulate(plan, truths.take(row), streams)
        totals = Totals(*(values[rows].reshape(len(rows), -1, LANES) for values in simulated))

        observed = method.statistic(observed_totals, nulls[:, None])
        difference = method.statistic(totals, nulls[:, None]) - observed
        tolerance = _TIE_TOLERANCE * (np.abs(observed) + 1e-3 * method.arms.binary)
        tolerance = tolerance + method.tie_width(observed_totals, totals)
        asked_for = np.arange(LANES) < (probes["simulations"][probe] - offset)[:, None]
        usable = asked_for & (totals.counts > 0).all(axis=0)
        # Written so that an undefined statistic counts in both tails, and so never rejects.
        for name, counted in (
            ("usable", usable),
            ("at_or_below", usable & ~(difference > tolerance)),
            ("at_or_above", usable & ~(difference < -tolerance)),
        ):
            np.add.at(tallies[name], row, counted.sum(axis=1))
    return tallies

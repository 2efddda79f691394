"""Testing nulls: run the design again under each, and count where the statistic falls."""

import numpy as np

from sbi_ray.inference.resimulation.methods import Method
from sbi_ray.inference.resimulation.tallies import TALLY, Probes, Tallies
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.streams import Keys, open_streams
from sbi_ray.simulation.past import most_cells

# Arms times trajectories in one call: enough to hide Python's overhead, few enough for the cache.
_CELLS_PER_CALL = 65_536
# Equal statistics reached by different counts can differ in their last bits.
_TIE_TOLERANCE = 1e-10


def resimulate(method: Method, keys: Keys, probes: Probes) -> Tallies:
    """Tally one question's probes. `keys` holds a stream key for each scenario."""
    scenarios = len(keys)
    tallies = np.zeros(len(probes) * scenarios, TALLY)
    for name in ("question", "null", "first", "simulations"):
        tallies[name] = np.repeat(probes[name], scenarios)
    tallies["scenario"] = np.tile(np.arange(scenarios), len(probes))
    truths = method.scenario(probes["null"])
    in_the_log = method.in_the_log(truths, tallies["null"])

    # Trajectories run in groups of LANES; a group belongs to one row of the tallies.
    groups = -(-tallies["simulations"] // LANES)
    ends = np.cumsum(groups)
    cells = most_cells(method.plan.schedule, _CELLS_PER_CALL)
    groups_per_call = max(4, cells // (LANES * len(method.arms.means)))
    for first_group in range(0, ends[-1], groups_per_call):
        group = np.arange(first_group, min(first_group + groups_per_call, ends[-1]))
        row = np.searchsorted(ends, group, side="right")
        probe, scenario = np.divmod(row, scenarios)
        offset = (group - ends[row] + groups[row]) * LANES
        streams = open_streams(keys[scenario], probes["first"][probe] + offset)
        totals, statistics, usable = method.resimulate(
            truths.take(row), tallies["null"][row], streams
        )

        least, most, scale = (values[row, None] for values in in_the_log)
        tolerance = _TIE_TOLERANCE * (np.abs(most) + 1e-3 * method.arms.binary)
        tolerance = tolerance + method.tie_width(totals, tallies["null"][row]) / scale
        usable &= np.arange(LANES) < (probes["simulations"][probe] - offset)[:, None]
        # Written so that an undefined statistic counts in both tails, and so never rejects.
        for name, counted in (
            ("usable", usable),
            ("at_or_below", usable & ~(statistics - most > tolerance)),
            ("at_or_above", usable & ~(statistics - least < -tolerance)),
        ):
            np.add.at(tallies[name], row, counted.sum(axis=1))
    return tallies

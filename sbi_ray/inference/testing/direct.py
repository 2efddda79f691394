"""Direct simulation: run the design again under each null, and count where the statistic falls."""

from dataclasses import replace

import numpy as np

from sbi_ray.inference.testing.methods import Method
from sbi_ray.inference.testing.probes import Probes, Sums, empty_sums
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.streams import Keys, open_streams
from sbi_ray.simulation.past import groups_per_call

# Validity: equal statistics that are reached by different counts can differ in their last bits,
# and must still count as ties. The first is a share of the statistic, and the second is added to a
# binary one's size, for those near zero.
_TIE_TOLERANCE, LEAST_DISCRETE_SIZE = 1e-10, 1e-3


def resimulate(method: Method, keys: Keys, probes: Probes) -> Sums:
    """The sums of one question's probes. `keys` holds a stream key for each scenario."""
    arms, course = method.target.arms, method.course
    far = course.too_far(np.array(arms), method.simulated_means(probes["null"].copy())).any(axis=1)
    parts = [_count(method, keys, probes[~far])] if not far.all() else []
    for null in np.unique(probes["null"][far]).tolist():
        (means,) = method.simulated_means(np.array([null]))
        suited = replace(method, course=course.weighted_at(arms, means))
        parts.append(_count(suited, keys, probes[probes["null"] == null]))
    return np.concatenate(parts)


def _count(method: Method, keys: Keys, probes: Probes) -> Sums:
    sums, guesses, nulls = empty_sums(probes), probes["scenario"], probes["null"].copy()
    truths = method.scenario(guesses, nulls)

    # Trajectories run in groups of LANES; a group belongs to one probe.
    groups = -(-probes["simulations"] // LANES)
    ends, at_once = np.cumsum(groups), groups_per_call(method.course.plan)
    for first_group in range(0, ends[-1], at_once):
        group = np.arange(first_group, min(first_group + at_once, ends[-1]))
        row = np.searchsorted(ends, group, side="right")
        offset = (group - ends[row] + groups[row]) * LANES
        streams = open_streams(keys[guesses[row]], probes["first"][row] + offset)
        scenario = truths.take(row)
        means = scenario.means[:, method.target.arms]
        logged = method.comparison(method.hypotheses(nulls[row], means))
        statistics, usable, alike = method.resimulate(
            logged.statistic, scenario, guesses[row], streams
        )

        least, most = logged.least[:, None], logged.most[:, None]
        tolerance = np.where(alike, *(np.reshape(widths, (-1, 1)) for widths in logged.ties))
        tolerance += _TIE_TOLERANCE * (np.abs(most) + LEAST_DISCRETE_SIZE * method.arms.binary)
        usable &= np.arange(LANES) < (probes["simulations"][row] - offset)[:, None]
        # Written so that an undefined statistic counts in both tails, and so never rejects.
        for name, counted in (
            ("usable", usable),
            ("at_or_below", usable & ~(statistics - most > tolerance)),
            ("at_or_above", usable & ~(statistics - least < -tolerance)),
        ):
            np.add.at(sums[name], row, counted.sum(axis=1, dtype=np.int32))
    return sums

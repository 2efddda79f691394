"""The assignment probabilities that a design would have used on a real log."""

from dataclasses import replace

import numpy as np

from sbi_ray.designs.design import Design
from sbi_ray.designs.parts import Situation
from sbi_ray.experiment import Experiment, Floats, Totals

# A design that remembers is replayed a period at a time, in Python.
_MOST_PERIODS_ONE_BY_ONE = 20_000


def is_running(design: Design, experiment: Experiment) -> bool:
    """Whether the design planned more units than the log has, and is not known to have stopped."""
    planned = design.plan_for(experiment)
    if planned.context.horizon == experiment.horizon:
        return False
    if not design.stops_early:
        return True
    # Any next unit will do: only the probabilities with which it would be assigned matter.
    nothing = np.zeros((1, len(experiment.arms)))
    one_more = replace(
        experiment,
        counts=np.vstack([experiment.counts, np.eye(1, len(experiment.arms), dtype=np.int64)]),
        sums=np.vstack([experiment.sums, nothing]),
        squared_deviations=np.vstack([experiment.squared_deviations, nothing]),
    )
    probabilities = replay(design, one_more)
    return probabilities is None or bool(probabilities[-1].any())


def replay(design: Design, experiment: Experiment) -> Floats | None:
    """Probabilities of shape (periods, arms); None where the log's totals are too coarse."""
    if experiment.per_unit and experiment.horizon > len(experiment.counts):
        return None
    plan = design.plan_for(experiment, merge=False, so_far=True)
    schedule, history, rule = plan.schedule, experiment.history, plan.start()
    if len(schedule) != len(experiment.counts):
        return None
    seen = np.searchsorted(schedule.starts, schedule.seen)

    def shares(periods: slice) -> Floats:
        """Periods take the place of trajectories."""
        return rule(
            Situation(
                Totals(*(values[:, seen[periods]] for values in history)),
                history.counts[:, :-1][:, periods],
                schedule.sizes[periods].astype(np.float64),
                schedule.uniform_shares[periods],
                schedule.starts[periods] < schedule.burn_in,
                # A tie went to the arm that ended with the most units.
                lambda: history.counts[:, -1:],
            )
        )

    if not plan.remembers:
        return shares(slice(None)).T
    if len(schedule) > _MOST_PERIODS_ONE_BY_ONE:
        return None
    return np.hstack([shares(slice(period, period + 1)) for period in range(len(schedule))]).T

"""The assignment probabilities that a design would have used on a real log."""

from dataclasses import replace

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.core.experiment import Experiment
from sbi_ray.core.maturity import Unseen, unseen_by_lag
from sbi_ray.core.totals import Totals
from sbi_ray.designs.components import Situation
from sbi_ray.designs.design import Design
from sbi_ray.designs.modifiers.forgetting import recent

# A design that remembers is replayed a step at a time, in Python.
_MOST_STEPS_ONE_BY_ONE = 20_000


def replay(design: Design, experiment: Experiment, unseen: Unseen | None = None) -> Floats | None:
    """Probabilities of shape (periods, arms); None where the log's totals are too coarse.

    `unseen` are the outcomes that had yet to arrive, by default as the events' times show them.
    """
    if unseen is None and experiment.maturity and experiment.maturity.late is not None:
        unseen = unseen_by_lag(experiment.maturity.late)
    if not (unseen and design.weighs_batches):
        return _replay(design, experiment, experiment.period_sizes, unseen)
    if steps_replayed(design, experiment) > _MOST_STEPS_ONE_BY_ONE:
        return None
    # Such a system works out every batch afresh at each update.
    so_far = (_as_it_stood(experiment, unseen, at) for at in range(len(experiment.counts)))
    replays = [_replay(design, log, log.period_sizes) for log in so_far]
    known = [shares[-1] for shares in replays if shares is not None]
    return np.array(known) if len(known) == len(replays) else None


def steps_replayed(design: Design, experiment: Experiment) -> int:
    """How many steps a replay must take one by one."""
    periods = len(experiment.counts)
    afresh = design.weighs_batches and experiment.maturity is not None
    return periods * (periods + 1) // 2 if afresh else periods * design.remembers


def _as_it_stood(experiment: Experiment, unseen: Unseen, update: int) -> Experiment:
    """The log to the end of the period `update`, with the outcomes that had come by its start."""
    log, periods = experiment.first(update + 1), np.arange(update + 1)
    lacking = unseen(periods, np.minimum(periods + 1, update), np.full(update + 1, update))
    whole = Totals(log.counts.T.astype(float), log.reward.sums.T, log.reward.squared_deviations.T)
    _, sums, deviations = whole.lacking(*lacking)
    return replace(log, reward=replace(log.reward, sums=sums.T, squared_deviations=deviations.T))


def is_running(design: Design, experiment: Experiment) -> bool:
    """Whether the design planned more units than the log has, and is not known to have stopped."""
    if design.plan_for(experiment).context.horizon == experiment.horizon:
        return False
    if not design.stops_early or experiment.units_beyond:
        return True
    one_more = _replay(design, experiment, np.append(experiment.period_sizes, 1))
    return one_more is None or bool(one_more[-1].any())


def _replay(
    design: Design, experiment: Experiment, sizes: Integers, unseen: Unseen | None = None
) -> Floats | None:
    name, arms, binary, per_unit = (
        experiment.name,
        experiment.arms,
        experiment.reward.binary,
        experiment.per_unit,
    )
    if per_unit and experiment.horizon > len(experiment.counts):
        return None
    plan = design.plan(
        name,
        arms,
        sizes,
        binary=binary,
        per_unit=per_unit,
        merge=False,
        so_far=True,
        beyond=experiment.units_beyond,
    )
    schedule, history, rule = plan.schedule, experiment.history, plan.start()
    starts = np.cumsum(sizes) - sizes
    period, seen, updated = (
        np.searchsorted(starts, units, "right") - 1
        for units in (schedule.starts, schedule.seen, schedule.updated)
    )
    # The totals partway through a batch are unknown. The arms are shown as tied there, and so
    # the log's own choice stands.
    known, final = starts[seen] == schedule.seen, history.counts[:, -1:]

    def shares(steps: slice) -> Floats:
        """Steps take the place of trajectories."""
        totals = Totals(*(np.where(known[steps], total[:, seen[steps]], 1.0) for total in history))
        oldest = 0 * seen[steps]
        if schedule.forgotten is not None:
            oldest = np.searchsorted(starts, schedule.forgotten[steps])
            totals = recent(totals, Totals(*(total[:, oldest] for total in history)))
        if unseen:
            totals = totals.lacking(*known[steps] * unseen(oldest, seen[steps], updated[steps]))
            totals = totals._replace(sums=np.maximum(totals.sums, 0)) if binary else totals
        assigned = history.counts[:, period[steps]]
        return rule(
            Situation(
                totals,
                assigned,
                schedule.starts[steps],
                schedule.sizes[steps].astype(np.float64),
                schedule.uniform_shares[steps],
                schedule.starts[steps] < schedule.burn_in,
                tie_breaks=lambda: final,
                pulled_again=assigned < final,
            )
        )

    if not design.remembers:
        by_step = shares(slice(None))
    elif len(schedule) <= _MOST_STEPS_ONE_BY_ONE:
        by_step = np.hstack([shares(slice(step, step + 1)) for step in range(len(schedule))])
    else:
        return None
    units = np.add.reduceat((by_step * schedule.sizes).T, np.searchsorted(schedule.starts, starts))
    return np.asarray(units / sizes[:, None])

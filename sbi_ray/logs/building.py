"""Building an `Experiment` from a draft that has been repaired and checked.

Nothing is decided or refused here: the cells are only laid out by period and arm.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment, Metric, Weighted
from sbi_ray.core.histogram import Histogram
from sbi_ray.core.notices import Notice
from sbi_ray.core.totals import binary_deviations
from sbi_ray.logs.checks.probabilities import Probabilities
from sbi_ray.logs.detect import dates
from sbi_ray.logs.detect.layout import describe
from sbi_ray.logs.reduce.cells import Cells
from sbi_ray.logs.reduce.chances import Chances
from sbi_ray.logs.reduce.draft import Draft
from sbi_ray.logs.reduce.pooling import PooledLog


def build_experiment(
    draft: Draft, logged: Probabilities, summed: Sequence[str], notes: Sequence[Notice]
) -> Experiment:
    """The experiment. `summed` names the columns that its rows of totals were added up over."""
    log, layouts = draft.log, draft.layouts
    if logged.means is None:
        layouts = [layout.ignoring("probability") for layout in layouts]
    metrics = enumerate(draft.merged.each_metric())
    reward, *others = (_metric(draft, at, cells, logged.scale) for at, cells in metrics)
    if not reward.binary:
        first = log.first_place(log.asides["non_binary"][draft.code])
        reward = replace(reward, first_non_binary=first)
    return Experiment(
        name=draft.name,
        arms=draft.arms,
        counts=draft.counts,
        reward=reward,
        other_metrics=tuple(others),
        co_moments=_co_moments(draft),
        per_unit=log.layout.per_unit,
        period_labels=draft.period_labels if layouts[0].names.keys() & {"batch", "time"} else (),
        probabilities=None if logged.means is None else logged.means[: len(draft.counts)],
        notes=tuple(notes),
        reading=describe(layouts, log.options, summed),
    )


def with_times(experiment: Experiment, log: PooledLog) -> Experiment:
    """With the times of its periods, if their labels are dates that rise."""
    texts = [label.text for label in experiment.period_labels]
    if not texts or not any(dates.seconds_of(texts[0], order) for order in dates.ORDERS):
        return experiment
    # Labels that were made from times have the year first.
    for order in dates.ORDERS[:1] if "time" in log.layout.roles else log.date_orders:
        times = np.array(
            [dates.seconds_of(text, order) for text in texts], float
        )  # NaN if not a date
        # The hour that comes twice, when clocks go back, may seem to fall.
        if (np.diff(times, prepend=times[0]) >= -3600).all():
            return replace(experiment, label_times=tuple(np.maximum.accumulate(times).tolist()))
    return experiment


def _metric(draft: Draft, at: int, cells: Cells, scale: float | None) -> Metric:
    """Metric number `at`, whose `cells` these are. With a `scale`, its units are weighted too."""
    sums, deviations = draft.table(cells.sums), draft.table(cells.squared_deviations)
    shapes = weighted = None
    if binary := bool(cells.binary.all()):
        sums = np.abs(np.rint(sums))
        deviations = binary_deviations(draft.counts, sums)
    elif bins := draft.bins:
        by_arm = ((bins.metric == at) & (bins.arm == arm) for arm in range(len(draft.arms)))
        shapes = tuple(Histogram.of(bins.values[its], bins.counts[its]) for its in by_arm)
    if scale is not None:
        weighted = Weighted._make(map(draft.table, Chances.of(cells.chances).weighted(scale)))
    return Metric(draft.metric_names[at], sums, deviations, binary, shapes, weighted=weighted)


def _co_moments(draft: Draft) -> Floats | None:
    """Where a further metric is the reward again, their co-moment is its squared deviations."""
    if draft.merged.co_moments is None:
        return None
    by_metric = zip(*(layout.row_metrics for layout in draft.layouts), strict=True)
    is_reward = [all(metric.is_reward for metric in by_source) for by_source in by_metric]
    products = draft.merged.co_moments.copy()
    for at, pair in enumerate(combinations((True, *is_reward), 2)):
        if all(pair):
            products[:, at] = draft.merged.squared_deviations
    return draft.table(products)

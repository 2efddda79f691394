"""Noticing that a log's last days still lack outcomes.

Late outcomes leave a mark that drift seldom does: the means hold their level and then fall, up to
the very last day, which is far below every early one. This rule is our own.
"""

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.core.experiment import Experiment
from sbi_ray.core.notices import Code, Notice
from sbi_ray.inference.model.fitting.amounts import could_be_amounts
from sbi_ray.inference.model.observed import Observed
from sbi_ray.inference.model.timetable import days_elapsed

# Warning: the fewest days or batches that can show a fall, and the most blocks of an undated log.
_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 28
# Warning: the last block is at most this share of the first half's lowest, and lies so many
# standard errors below that half's average.
_DEEPEST_SHARE, _CLEAR = 0.8, 4.0
# Warning: it is below the block before by this share of the whole fall, and so many standard
# errors.
# A step or a weekend is not.
_LAST_DROP, _STILL_FALLING = 0.1, 1.5
# Warning: the first half's trend explains at most this share of the fall. A ramp's explains all.
_EARLY_TREND = 0.5
# Warning: the fall is this many times the first half's own drift, as a standard deviation.
_BEYOND_DRIFT = 5.0
_FEW_WAITING = 0.01  # Warning: as a share of the units

_GIVE_A_WINDOW = (
    "Say how long outcomes take, as in --matures-after 7d or, if they come at once, "
    "--matures-after 0."
)
_CHECK_AS_OF = "Give --as-of the time up to which the outcomes are really complete."


def late_outcome_warnings(view: Observed) -> tuple[Notice, ...]:
    experiment = view.experiment
    window = experiment.maturity and experiment.maturity.window
    # A window that holds back next to nothing may have been measured to a wrong --as-of.
    has_waited = window == 0 or (
        window and experiment.units_beyond > _FEW_WAITING * experiment.horizon
    )
    if (
        has_waited
        or not experiment.is_mature
        or experiment.clusters
        or not could_be_amounts(experiment)
    ):
        return ()
    if experiment.per_unit and not experiment.label_times:
        return ()
    if len(firsts := _block_firsts(experiment)) < _FEWEST_BLOCKS:
        return ()
    if not _falls_away(*(levels := _levels(view, firsts))):
        return ()
    last = levels[0][-1]
    text = (
        f"{experiment.reward.name!r} falls away at the end of the log, to {last:.0%} of its "
        "earlier level. The likely cause is late outcomes, which have yet to arrive. An arm that "
        "only converts sooner then seems to convert more. "
    )
    text += _CHECK_AS_OF if window else _GIVE_A_WINDOW
    return (Notice.of(Code.LATE_OUTCOMES, text),)


def _falls_away(levels: Floats, errors: Floats) -> bool:
    half, fall = len(levels) // 2, 1 - levels[-1]
    error = np.hypot(errors[-1], np.sqrt((errors[:half] ** 2).sum()) / half)
    if levels[-1] >= _DEEPEST_SHARE * (levels + errors)[:half].min() or fall < _CLEAR * error:
        return False
    if fall**2 < _BEYOND_DRIFT**2 * (levels[:half].var() - 2 * np.mean(errors[:half] ** 2)):
        return False
    # Fewer outcomes vary less.
    drop_error = np.sqrt(errors[-2:] ** 2 @ np.maximum(levels[-2:], 0))
    if levels[-2] - levels[-1] < max(_LAST_DROP * fall, _STILL_FALLING * drop_error):
        return False
    days = np.arange(half) - (half - 1) / 2
    slope, slope_error = days @ levels[:half], np.sqrt(days**2 @ errors[:half] ** 2)
    explained = -(slope + slope_error) / (days @ days) * (len(levels) - 1 - (half - 1) / 2)
    return bool(explained < _EARLY_TREND * fall)


def _block_firsts(experiment: Experiment) -> Integers:
    """The period with which each block begins. Days are counted back from the log's end."""
    periods = len(experiment.counts)
    if experiment.label_times:
        days = days_elapsed(experiment)
        blocks = np.ceil(days[-1] - days[:-1] - 1e-6)
    else:
        blocks = np.arange(periods) * min(periods, _MOST_BLOCKS) // periods
    return np.flatnonzero(np.diff(blocks, prepend=-1))


def _levels(view: Observed, firsts: Integers) -> tuple[Floats, Floats]:
    """Each block's outcomes over what its units gave in the first half, and that ratio's error."""
    experiment, half = view.experiment, len(firsts) // 2
    counts, sums = (np.add.reduceat(x, firsts) for x in (experiment.counts, experiment.reward.sums))
    early_counts, early_sums = counts[:half].sum(axis=0), sums[:half].sum(axis=0)
    counts, sums = counts * (early_counts > 0), sums * (early_counts > 0)
    means = early_sums / np.maximum(early_counts, 1)
    if not (expected := counts @ means).all():
        return np.ones(len(firsts)), np.ones(len(firsts))
    # A bandit may move to an arm whose early mean rests on few units.
    variances = (counts + counts**2 / np.maximum(early_counts, 1)) @ view.arms.sds**2
    return sums.sum(axis=1) / expected, np.sqrt(variances) / expected

"""Recognising outcomes that take only two values, such as 0 and 1, or -1 and 1.

They can be simulated exactly, as successes and failures. Totals are enough to recognise them: given
the two values, a count and a sum fix the sum of squared deviations.
"""

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment
from sbi_ray.core.histogram import Histogram
from sbi_ray.core.totals import Totals, binary_deviations
from sbi_ray.simulation.outcomes import Levels

# Costs, and rewards with a penalty. These are believed even where one value was never seen.
_USUAL = (Levels(-1.0, 0.0), Levels(-1.0, 1.0))
# Validity: how often each value of any other pair must be seen. A tiny sample of continuous
# outcomes may show only two values by chance. The number is a judgement.
_FEWEST_OF_EACH = 10


def levels_of(experiment: Experiment) -> Levels | None:
    """The two values that all the outcomes take, if there are only two."""
    if experiment.reward.binary:
        return Levels()
    candidates = list(_USUAL)
    if experiment.reward.histograms:
        values, counts = Histogram.pooled(experiment.reward.histograms)
        if len(values) == 2 and counts.min() >= _FEWEST_OF_EACH:
            candidates.insert(0, Levels(*values.tolist()))
    return next((levels for levels in candidates if _explains_totals(experiment, levels)), None)


def _explains_totals(experiment: Experiment, levels: Levels) -> bool:
    """Whether these two values give every period's and arm's totals, up to rounding error."""
    counts = experiment.counts
    totals = Totals(
        counts.astype(float), experiment.reward.sums, experiment.reward.squared_deviations
    )
    highs = np.clip(successes(totals, levels), 0, counts)
    expected = (
        levels.low * (counts - highs) + levels.high * highs,
        levels.step**2 * binary_deviations(counts, highs),
    )
    return all(
        np.abs(logged - implied).max() <= 1e-9 * np.abs(logged).max()
        for logged, implied in zip(totals[1:], expected, strict=True)
    )


def successes(totals: Totals, levels: Levels) -> Floats:
    """How many outcomes had the higher value."""
    if levels == (0, 1):
        return np.rint(totals.sums)
    return np.asarray(np.rint((totals.sums - levels.low * totals.counts) / levels.step))


def smoothed_sds(totals: Totals, levels: Levels) -> Floats:
    """Each arm's standard deviation, with one success and one failure added so that it is not 0.

    That is √(p (1 - p)) times the gap between the two values, at p = (successes + 1) / (n + 2).
    """
    n, highs = totals.counts, successes(totals, levels)
    return np.asarray(levels.step * np.sqrt((highs + 1) * (n - highs + 1)) / (n + 2))

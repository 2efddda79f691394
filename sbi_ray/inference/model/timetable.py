"""How far a running experiment has come, and so how much of α its confidence sequence has spent.

The sequence's statistic is a Brownian motion in the traffic, and α is spent by *progress*, which
is the share of the plan that has passed. Neither depends on the outcomes, so any such rule holds.
"""

import math
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment
from sbi_ray.designs import Design
from sbi_ray.designs.replay import is_running
from sbi_ray.errors import InputError
from sbi_ray.numerics.spending import STEP, critical_values

WaitUnit = Literal["day", "batch", "unit"]
DAY = 86_400
# Width: the plan that is assumed where there is none, in days or batches, or else in units.
_USUAL_DAYS, _USUAL_UNITS = 14, 10_000
# Width: the share of α that is kept for an overrun, of a plan that was given and of an assumed one.
_RESERVE, _UNPLANNED_RESERVE = 0.1, 0.3
# Speed: before this share of the progress so far, too little is spent to matter.
_FIRST_PROGRESS = 0.04
_MOST_GROWTH = 30  # times the traffic so far: how far a forecast looks ahead
_NEARLY_ALL = 0.99  # single units never quite reach the end of their last day


def spent(progress: Floats, reserve: float) -> Floats:
    """The share of α. It grows as the square, so that most is left for the later looks."""
    overrun = 1 - 1 / np.sqrt(np.maximum(progress, 1))
    return np.asarray((1 - reserve) * np.minimum(progress, 1) ** 2 + reserve * overrun)


class Outlook(NamedTuple):
    """The critical values from now on, if traffic keeps its recent pace."""

    growth: Floats  # of the traffic, from 1
    critical: Floats


@dataclass(frozen=True, eq=False)
class Timetable:
    # At the start, and at some moments up to now:
    traffic: Floats
    elapsed: Floats  # in `unit`s
    unit: WaitUnit
    length: float  # of the plan, in `unit`s
    is_planned: bool
    # If the plan counts units: so many, whatever time they take.
    planned_units: int | None = None

    @classmethod
    def of(cls, experiment: Experiment, design: Design, planned_end: date | None) -> Self:
        ends = np.cumsum([0, *experiment.period_sizes], dtype=np.float64)
        unit: WaitUnit = "unit" if experiment.per_unit else "batch"
        elapsed = ends if experiment.per_unit else np.arange(len(ends), dtype=np.float64)
        if experiment.label_times:
            unit, elapsed = "day", days_elapsed(experiment)
        if len(ends) > 2 and not experiment.per_unit:  # the last batch may be under way
            filled = min(1, (ends[-1] - ends[-2]) / (ends[-2] - ends[-3]))
            elapsed[-1] = elapsed[-2] + filled * (elapsed[-1] - elapsed[-2])
        if planned_end:
            return cls(ends, elapsed, unit, _planned_days(experiment, planned_end), True)
        planned = design.setting("planned_units") or sum(design.setting("planned_batches") or ())
        usual = _USUAL_UNITS if unit == "unit" else _USUAL_DAYS
        return cls(ends, elapsed, unit, usual, bool(planned), planned or None)

    @cached_property
    def pace(self) -> float:
        """The units for each of `unit`, over the later half of the time so far."""
        half = self.elapsed[-1] / 2
        return float((self.traffic[-1] - np.interp(half, self.elapsed, self.traffic)) / half)

    @property
    def units_left(self) -> float:
        """Until the plan's end, at that pace."""
        if self.planned_units:
            return float(self.planned_units - self.traffic[-1])
        return float(self.length - self.elapsed[-1]) * self.pace

    def _progress(self, traffic: Floats) -> Floats:
        if self.planned_units:
            return traffic / self.planned_units
        ahead = np.maximum(traffic - self.traffic[-1], 0) / self.pace
        return np.asarray((np.interp(traffic, self.traffic, self.elapsed) + ahead) / self.length)

    def outlook(self, alpha: float, most_growth: float = _MOST_GROWTH) -> Outlook:
        now = self.traffic[-1]
        steps = np.arange(-math.ceil(math.log(now) / STEP), math.log(most_growth) / STEP + 0.5)
        progress = self._progress(now * np.exp(STEP * steps))
        kept = progress >= _FIRST_PROGRESS * min(progress[steps == 0].item(), 1)
        reserve = _RESERVE if self.is_planned else _UNPLANNED_RESERVE
        critical = critical_values(alpha * spent(progress[kept], reserve))
        ahead = steps[kept] >= 0
        return Outlook(np.exp(STEP * steps[kept][ahead]), critical[ahead])

    def critical_value(self, alpha: float) -> float:
        if alpha not in self._critical_values:
            self._critical_values[alpha] = float(self.outlook(alpha, 1).critical[0])
        return self._critical_values[alpha]

    @cached_property
    def _critical_values(self) -> dict[float, float]:
        return {}


def plan_is_unfinished(
    experiment: Experiment, design: Design, planned_end: date | None
) -> bool | None:
    """None if there is no plan."""
    if design.is_planned and not is_running(design, experiment):
        return False
    if planned_end:
        planned = _planned_days(experiment, planned_end)
        return bool(days_elapsed(experiment)[-1] < _NEARLY_ALL * planned)
    return True if design.is_planned else None


def recent_until(experiment: Experiment) -> float | None:
    """The Unix time up to which its last batch counts as recent. None without dates."""
    if not experiment.label_times:
        return None
    seconds = _period_seconds(experiment)
    window = (experiment.maturity and experiment.maturity.window) or 0
    return experiment.label_times[-1] + seconds + window + max(seconds, DAY) + DAY


def _period_seconds(experiment: Experiment) -> float:
    """How long a dated log's periods usually last. A lone one is taken for a day."""
    periods = [label.period for label in experiment.period_labels]
    gaps = np.diff(experiment.label_times) / np.diff(periods)
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else DAY


def days_elapsed(experiment: Experiment) -> Floats:
    """Those that have passed at the start of each period, and at the end of the last."""
    periods, times = [label.period for label in experiment.period_labels], experiment.label_times
    starts = np.interp(np.arange(len(experiment.counts)), periods, times) - times[0]
    return np.append(starts, starts[-1] + _period_seconds(experiment)) / DAY


def _planned_days(experiment: Experiment, planned_end: date) -> float:
    """To the end of that day."""
    if not experiment.label_times:
        raise InputError(
            f"experiment {experiment.name!r}: --planned-end needs a log whose batches are dates, "
            "or whose units have times. Leave it out, and give the design planned_batches."
        )
    days = (planned_end - date(1970, 1, 1)).days + 1 - experiment.label_times[0] / DAY
    if days <= 0:
        raise InputError(
            f"experiment {experiment.name!r}: --planned-end {planned_end} lies before its first "
            f"batch, {experiment.period_labels[0].text}. Correct the date."
        )
    return days

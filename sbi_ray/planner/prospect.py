"""What to expect of one design: a row of a plan, from the endings of its experiments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbi_ray.calibration.trials import share_error
from sbi_ray.core.arrays import Floats
from sbi_ray.planner.rehearsal import Ending, Rehearsal


@dataclass(frozen=True)
class Prospect:
    """One design's row of a plan. `sbi_ray.plan` describes the attributes."""

    design: str
    power: float
    picks_best: float
    regret: float
    width: float
    units: float
    power_error: float
    picks_best_error: float
    regret_error: float | None
    width_error: float | None
    units_error: float | None
    batches: int | None
    planned_units: int
    reached: bool | None
    regret_after_stop: float
    wrong_sign: float
    no_interval: float
    warned: float
    arm: str
    reference: str
    difference: float
    experiments: int
    expected_batches: float | None = None


def prospect_of(
    name: str, rehearsal: Rehearsal, endings: Sequence[Ending], wanted_power: float | None
) -> Prospect:
    setup, goal, count = rehearsal.setup, rehearsal.goal, len(endings)
    columns = dict(zip(Ending._fields, np.array(endings, np.float64).T, strict=True))
    mean = {field: float(column.mean()) for field, column in columns.items()}
    width, width_error = _median(columns["width"][~np.isnan(columns["width"])])
    return Prospect(
        design=name,
        power=mean["shown"],
        picks_best=mean["picks_best"],
        regret=mean["regret"],
        width=width,
        units=mean["units"],
        power_error=share_error(mean["shown"], count),
        picks_best_error=share_error(mean["picks_best"], count),
        regret_error=_mean_error(columns["regret"]),
        width_error=width_error,
        units_error=_mean_error(columns["units"]),
        batches=None if setup.per_unit else len(setup.sizes),
        planned_units=int(setup.sizes.sum()),
        reached=None if wanted_power is None else bool(mean["shown"] >= wanted_power),
        regret_after_stop=mean["regret_after_stop"],
        wrong_sign=mean["wrong_sign"],
        no_interval=mean["no_interval"],
        warned=mean["warned"],
        arm=setup.arms[goal.target.arm],
        reference=setup.arms[goal.target.reference],
        difference=goal.target.value(setup.truth.means[0]) if goal.sign else 0.0,
        experiments=count,
        expected_batches=None if setup.per_unit else mean["batches"],
    )


def _mean_error(values: Floats) -> float | None:
    return float(values.std(ddof=1) / math.sqrt(len(values))) if len(values) > 1 else None


def _median(values: Floats) -> tuple[float, float | None]:
    """With its error, from the values that rank two standard errors to each side.

    A mean would be infinite after one unbounded interval, or flattered by leaving it out.
    """
    reach = min(1 / math.sqrt(len(values)), 0.5)
    levels = [0.5 - reach, 0.5, 0.5 + reach]
    low, median, high = np.quantile(values, levels, method="higher").tolist()
    return median, (high - low) / 4 if len(values) > 1 and math.isfinite(high) else None

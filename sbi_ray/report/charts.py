"""Where the marks of a report's charts go, in percent of the chart. Templates draw them as SVG.

A plotting library takes a good part of a second for each experiment, too long for a fleet.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment

_MOST_PERIODS, _MOST_BANDS = 50, 10


class Axis(NamedTuple):
    low: float
    high: float

    @classmethod
    def around(cls, values: Iterable[float | None], margin: float = 0.06) -> Self:
        finite = [value for value in values if value is not None and math.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        room = margin * (high - low) or abs(high) / 10 or 1.0
        return cls(low - room, high + room)

    def at(self, value: float) -> float:
        return round(min(max(100 * (value - self.low) / (self.high - self.low), 0), 100), 1)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Round values, as places and labels. Long labels get fewer ticks."""
        largest = max(abs(self.low), abs(self.high))
        rough = (self.high - self.low) / (most if largest < 1e4 * (self.high - self.low) else 2)
        power = math.floor(math.log10(rough))
        step = next(size for factor in (1, 2, 5, 10) if (size := factor * 10.0**power) >= rough)
        decimals = max(0, -math.floor(math.log10(step) + 1e-9))
        values = np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1) * step
        form = f",.{decimals}f" if decimals < 9 and largest < 1e13 else ".6g"
        return [(self.at(value), format(value, form)) for value in values.tolist()]


def path(xs: Floats, ys: Floats) -> str:
    return " ".join(map("{:g},{:g}".format, xs.round(1).tolist(), ys.round(1).tolist()))


def allocation_bands(experiment: Experiment) -> list[tuple[str, float, str]]:
    """Each arm's name, its share of all units, and the outline of its band over time."""
    ends = np.cumsum(experiment.period_sizes)
    # Single units are pooled, or the bands would be noise.
    stretches = (
        min(_MOST_PERIODS, max(1, len(ends) // 20)) if experiment.per_unit else _MOST_PERIODS
    )
    firsts = np.unique(np.arange(stretches) * len(ends) // stretches)
    counts, names = np.add.reduceat(experiment.counts, firsts), list(experiment.arms)
    if len(names) > _MOST_BANDS:
        largest = np.sort(np.argsort(-counts.sum(axis=0), kind="stable")[: _MOST_BANDS - 1])
        others = np.delete(counts, largest, axis=1).sum(axis=1, keepdims=True)
        counts = np.hstack([counts[:, largest], others])
        names = [*(names[arm] for arm in largest), f"{len(names) - len(largest)} other arms"]
    sizes = counts.sum(axis=1)
    xs = np.repeat(np.append(0, np.cumsum(sizes)), 2)[1:-1] * (100 / ends[-1])
    # Each band reaches the bottom, and the next is drawn over it.
    tops = np.repeat((np.cumsum(counts, axis=1) - counts) / sizes[:, None], 2, axis=0) * 100
    return [
        (name, float(total / ends[-1]), f"0,100 {path(xs, top)} 100,100")
        for name, total, top in zip(names, counts.sum(axis=0), tops.T, strict=True)
    ]

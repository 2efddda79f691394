"""The shape of an arm's outcomes, as a histogram that can be built a piece at a time."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
DOUBLINGS = 64  # each way from 1; sizes beyond share the last bin
BINS_PER_DOUBLING = 16


def bin_numbers(outcomes: _Floats, per_doubling: int = BINS_PER_DOUBLING) -> NDArray[np.int64]:
    """Bins of equal ratio, in order. Zero has its own, and 1 is the top of one."""
    reach = DOUBLINGS * per_doubling
    with np.errstate(divide="ignore"):
        sizes = np.clip(np.ceil(per_doubling * np.log2(np.abs(outcomes))), -reach, reach)
    return np.asarray(np.sign(outcomes) * (sizes + reach + 1) + 2 * reach + 1, np.int64)


class Histogram(NamedTuple):
    """Each filled bin's mean, in order, and its count."""

    values: _Floats
    counts: _Floats

    @classmethod
    def of(cls, values: _Floats, counts: _Floats, per_doubling: int = BINS_PER_DOUBLING) -> Self:
        bins = bin_numbers(values, per_doubling)
        totals = np.bincount(bins, counts).astype(np.float64)
        return cls(
            np.bincount(bins, values * counts)[totals > 0] / totals[totals > 0], totals[totals > 0]
        )

    @classmethod
    def pooled(cls, parts: Iterable[Self], per_doubling: int = BINS_PER_DOUBLING) -> Self:
        values, counts = map(np.concatenate, zip(*parts, strict=True))
        return cls.of(values, counts, per_doubling)

    @property
    def positive(self) -> "Histogram":
        return Histogram(self.values[self.values > 0], self.counts[self.values > 0])

    def times(self, sign: int) -> "Histogram":
        return Histogram(sign * self.values[::sign], self.counts[::sign])

    @property
    def size(self) -> float:
        return float(self.counts.sum())

    def skewness(self, sd: float) -> float:
        """Given the outcomes' true spread, so that it fades where the bins are too coarse."""
        if not (self.size and sd):
            return 0.0
        shares = self.counts / self.size
        return float(shares @ ((self.values - shares @ self.values) / sd) ** 3)

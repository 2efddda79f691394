"""What is kept of many outcomes: their count, their sum and their spread."""

from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Floats, Integers


def binary_deviations(counts: Floats | Integers, successes: Floats) -> Floats:
    """The squared deviations of outcomes that are 0 or 1."""
    return successes * (counts - successes) / np.maximum(counts, 1)


class Totals(NamedTuple):
    """What is known of each arm. The first axis is the arm, a second the trajectory."""

    counts: Floats
    sums: Floats
    # About the arm's own mean: raw sums of squares cancel when outcomes are far from zero.
    squared_deviations: Floats

    @property
    def means(self) -> Floats:
        """Sample means, 0 where there is no outcome."""
        return self.sums / np.maximum(self.counts, 1)

    @property
    def variances(self) -> Floats:
        """Unbiased sample variances, 0 where there are fewer than two outcomes."""
        return self.squared_deviations / np.maximum(self.counts - 1, 1)

    def _between(self, other: "Totals") -> Floats:
        """The squared deviations that pooling with `other` adds to those of the two."""
        weight = self.counts * other.counts / np.maximum(self.counts + other.counts, 1)
        return (self.means - other.means) ** 2 * weight

    def pooled(self, other: "Totals") -> "Totals":
        deviations = self.squared_deviations + other.squared_deviations + self._between(other)
        return Totals(self.counts + other.counts, self.sums + other.sums, deviations)

    def since(self, earlier: "Totals") -> "Totals":
        """The inverse of `pooled`."""
        new = Totals(*(now - then for now, then in zip(self, earlier, strict=True)))
        deviations = new.squared_deviations - new._between(earlier)
        real = deviations > 1e-12 * self.squared_deviations  # and not left over from rounding
        return new._replace(squared_deviations=deviations * real)

    def lacking(self, sums: Floats, squares: Floats) -> "Totals":
        """The totals with 0 in place of the outcomes that have this sum and sum of squares."""
        left = self.sums - sums
        moved = (self.sums**2 - left**2) / np.maximum(self.counts, 1) - squares
        return Totals(self.counts, left, np.maximum(self.squared_deviations + moved, 0))

    def mirrored(self, binary: bool) -> "Totals":
        """The totals of 1 - outcome if binary, else of -outcome."""
        return self._replace(sums=self.counts - self.sums if binary else -self.sums)

"""The part of a design that is fixed before any outcome is seen."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sbi_ray.core.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Schedule:
    """An experiment's steps. Within a step, assignment probabilities do not change."""

    sizes: Integers
    # How many of the first units' outcomes a step can see. It always ends on a step.
    seen: Integers
    uniform_shares: Floats
    rounded: bool = False
    burn_in: int = 0  # units
    # False when steps that see the same outcomes can still differ.
    mergeable: bool = True
    # How many of the first units' outcomes a step no longer sees. It too ends on a step.
    forgotten: Integers | None = None

    @classmethod
    def of_batches(cls, sizes: Integers) -> Self:
        return cls(sizes, np.cumsum(sizes) - sizes, np.zeros(len(sizes)))

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> Integers:
        """The number of units before each step."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def updated(self) -> Integers:
        """The number of units before the update that gave each step its view of the outcomes."""
        return self.starts[np.searchsorted(self.seen, self.seen)]

    @cached_property
    def horizon(self) -> int:
        return int(self.sizes.sum())

    @cached_property
    def unit_by_unit(self) -> bool:
        """Whether every step is one unit, which sees all before it."""
        return self.horizon == len(self) and bool((self.seen == self.starts).all())

    def _keeping(self, steps: Integers, starts: Integers) -> Self:
        return replace(
            self,
            sizes=np.diff(starts, append=self.horizon),
            seen=self.seen[steps],
            uniform_shares=self.uniform_shares[steps],
            forgotten=None if self.forgotten is None else self.forgotten[steps],
        )

    def cut_after(self, units: int | Integers) -> Self:
        """Make a step end after `units`, or each of them. The parts see what the whole did."""
        cuts = np.atleast_1d(units)
        cuts = cuts[cuts < self.horizon]
        cuts = cuts[self.starts[np.searchsorted(self.starts, cuts, side="right") - 1] != cuts]
        if not len(cuts):
            return self
        starts = np.union1d(self.starts, cuts)
        return self._keeping(np.searchsorted(self.starts, starts, side="right") - 1, starts)

    def mixed(self, shares: Floats | float) -> Self:
        """Assign a further share of each step's units uniformly."""
        return replace(self, uniform_shares=1 - (1 - self.uniform_shares) * (1 - shares))

    def merged(self) -> Self:
        """Join neighbouring steps that must have the same probabilities."""
        if not self.mergeable:
            return self
        if (self.seen == self.starts).all():  # each step sees more than the last
            return self
        new = (np.diff(self.seen, prepend=-1) != 0) | np.isin(self.starts, self.seen)
        steps = np.flatnonzero(new | (np.diff(self.uniform_shares, prepend=-1) != 0))
        return self._keeping(steps, self.starts[steps])

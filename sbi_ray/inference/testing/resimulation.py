"""How one target's nulls are resimulated: directly or by weights, and with which random numbers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.inference.testing.methods import Envelope, Method
from sbi_ray.numerics.streams import Keys, stream_key


@dataclass(frozen=True, eq=False)
class Resimulation:
    """The part of a question that simulating needs. `search.questions` adds which nulls to test."""

    # Tells apart several questions about the same arms: as the second word of the column `method`
    # among stored p-values and, unless another is given for those, in their random streams.
    tag: ClassVar[str] = ""
    stream_tag: ClassVar[str | None] = None

    method: Method
    direct: bool  # never reweight, even where that is possible

    @cached_property
    def estimate(self) -> float:
        return self.method.target.value(self.method.arms.means)

    @cached_property
    def reweighted(self) -> bool:
        """Whether its trajectories count at other nulls than their own."""
        method = self.method
        if self.direct or method.settings.grid or not isinstance(method, Envelope):
            return False
        return method.course.reweighs[method.target.arms].all().item()

    def needing_direct_draws(self, nulls: Iterable[float]) -> list[float]:
        """Those of the nulls at which no other null's trajectories can count."""
        course, listed = self.method.course, list(nulls)
        if not self.reweighted:
            return listed
        if course.reaches_all:
            return []
        known, arms = self._is_out_of_reach, np.array(self.method.target.arms)
        if new := [null for null in listed if null not in known]:
            beyond = course.out_of_reach(arms, self.means_under(new)).tolist()
            known.update(zip(new, map(any, beyond), strict=True))
        return [null for null in listed if known[null]]

    @cached_property
    def _is_out_of_reach(self) -> dict[float, bool]:
        return {}

    @cached_property
    def _means_by_null(self) -> dict[float, list[float]]:
        # At the estimate they must be exactly these, as other questions share the draws there.
        return {self.estimate: self.method.course.guessed[0, self.method.target.arms].tolist()}

    def means_under(self, nulls: list[float]) -> Floats:
        """The means of the target's arms that a reweighted sample simulates at each null."""
        known = self._means_by_null
        if new := [null for null in nulls if null not in known]:
            known.update(zip(new, self.method.simulated_means(np.array(new)).tolist(), strict=True))
        return np.array([known[null] for null in nulls])

    def _key(self, *names: str) -> Keys:
        return stream_key(self.method.settings.seed, *self.method.observed.experiment.salt, *names)

    @cached_property
    def _arm_names(self) -> list[str]:
        return [self.method.observed.experiment.arms[arm] for arm in self.method.target.arms]

    @cached_property
    def keys(self) -> Keys:
        """The stream of direct draws in each scenario. All nulls share it, so curves are smooth."""
        return np.array([self._key(*self._arm_names, name) for name in self.method.guesses])

    @cached_property
    def centres(self) -> list[tuple[str, ...]]:
        """A name for the means at its estimate, in each scenario. Equal names share their draws."""
        course = self.method.course.name
        both = [(course, "estimated"), (course, "optimistic", *sorted(self._arm_names))]
        return both[: len(self.method.guesses)]

    @cached_property
    def sample_keys(self) -> Keys:
        """Two streams for each scenario: of its samples' draws at other nulls, and its centre's."""
        # A further metric may borrow the reward's first sample, so its later ones must differ.
        metric = "metric" if self.method.target.metric else "reward"
        tag = self.tag if self.stream_tag is None else self.stream_tag
        names = ("sample", metric, tag, *self._arm_names)
        return np.array(
            [
                [self._key(*names, centre[1]), self._key("centre", *centre)]
                for centre in self.centres
            ]
        )

"""Files that form one log, and making its experiments."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sbi_ray.core.experiment import Experiment
from sbi_ray.designs import Design
from sbi_ray.logs.aggregation.combining import experiment_makers
from sbi_ray.logs.aggregation.reducing import Partial
from sbi_ray.logs.columns.conditions import Condition


class FileGroup(NamedTuple):
    """Files that are read together, by their positions."""

    files: list[int]
    name: str | None  # the experiment's, where no column gives it
    problem: str | None = None  # why they must not be analysed
    notes: tuple[str, ...] = ()
    conditions_met: frozenset[Condition] = frozenset()  # in any file, of this group or not

    def makers(
        self, partials: Sequence[Partial], design: Design
    ) -> dict[str, Callable[[], Experiment]]:
        """A function that makes each of the group's experiments from its files' totals."""
        # A value of --where that only other groups' files hold is not mistyped.
        first, *others = partials
        first = replace(first, matches=replace(first.matches, met=set(self.conditions_met)))
        makers = experiment_makers(
            [first, *others],
            arms=design.arms,
            name=self.name,
            adaptive=design.adapts,
            design_known=design.known,
        )
        return {name: partial(self._noted, make) for name, make in makers.items()}

    def _noted(self, make: Callable[[], Experiment]) -> Experiment:
        experiment = make()
        return replace(experiment, notes=experiment.notes + self.notes)

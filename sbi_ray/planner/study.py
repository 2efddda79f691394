"""A plan from start to end: what is asked, and the work that answers it with any `map`."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from sbi_ray.calibration.stating import MOST_EXPERIMENTS
from sbi_ray.calibration.trials import Map, groups_of
from sbi_ray.errors import InputError
from sbi_ray.inference.settings import Settings
from sbi_ray.planner.candidates import Candidate
from sbi_ray.planner.goal import Goal
from sbi_ray.planner.lengths import Found, reach_of, shortest_length
from sbi_ray.planner.prospect import Prospect, prospect_of
from sbi_ray.planner.rehearsal import Ending, Rehearsal
from sbi_ray.planner.supposition import Supposition

_FEWEST_UNITS_AN_ARM = 5

# Is told a design's position, and how many of its experiments have been analysed in all.
Progress = Callable[[int, int], None]


class Finding(NamedTuple):
    row: Prospect
    length_error: float | None  # of the batches or units that a power needs


@dataclass(frozen=True, eq=False)
class Study:
    candidates: list[Candidate]
    supposition: Supposition
    goal: Goal
    settings: Settings
    experiments: int
    power: float | None = None  # if each design's length is to be found
    nightly: bool = False

    def __post_init__(self) -> None:
        if not (
            isinstance(self.experiments, int | np.integer)
            and 1 <= self.experiments <= MOST_EXPERIMENTS
        ):
            raise InputError(
                f"--experiments {self.experiments!r}: give a whole number from 1 to "
                f"{MOST_EXPERIMENTS:,}."
            )
        if self.power is None:
            return
        if not (isinstance(self.power, int | float) and self.settings.alpha < self.power < 1):
            raise InputError(
                f"--power {self.power!r}: give a chance above {self.settings.alpha:g} and below "
                "1, such as 0.8."
            )
        if not self.goal.sign:
            arm, reference = self.goal.target.labels(self.supposition.given.arms)
            raise InputError(
                f"--power: {arm!r} and the reference {reference!r} have the same mean, so no "
                "length shows a difference. Suppose the smallest one that would matter."
            )

    def rehearsal(self, candidate: Candidate, length: int) -> Rehearsal:
        setup = self.supposition.setup(candidate, length)
        return Rehearsal(setup, self.goal, self.settings, self.experiments, self.nightly)

    @cached_property
    def as_given(self) -> list[Rehearsal]:
        """Each design over the given traffic."""
        return [self.rehearsal(one, self.supposition.length) for one in self.candidates]

    def run(
        self,
        map_: Map = map,
        progress: Progress = lambda position, experiments: None,
        after_each: Callable[[], None] | None = None,
    ) -> list[Finding]:
        """`after_each` experiment is called wherever `map_` runs it."""
        return [
            self._finding(candidate, _Runner(map_, partial(progress, position), after_each))
            for position, candidate in enumerate(self.candidates)
        ]

    def _finding(self, candidate: Candidate, runner: "_Runner") -> Finding:
        at, given = cache(partial(self.rehearsal, candidate)), self.supposition.given
        found = Found(self.supposition.length)
        if self.power is not None:
            most = reach_of(found.length, given.per_unit)
            found = shortest_length(
                lambda length, experiments: runner.power(at(length), experiments),
                self.power,
                self.experiments,
                min(_FEWEST_UNITS_AN_ARM * len(given.arms), most) if given.per_unit else 1,
                most,
            )
        rehearsal = at(found.length)
        row = prospect_of(candidate.name, rehearsal, runner.endings(rehearsal), self.power)
        return Finding(row, found.error)


class _Runner:
    """Keeps the endings so far, so that a closer look at a length adds only what is missing."""

    def __init__(
        self, map_: Map, progress: Callable[[int], None], after_each: Callable[[], None] | None
    ) -> None:
        self._map, self._progress, self._after_each = map_, progress, after_each
        self._known: defaultdict[Rehearsal, dict[int, list[Ending]]] = defaultdict(dict)
        self._analysed = 0

    def power(self, rehearsal: Rehearsal, experiments: int) -> float:
        known = self._known[rehearsal]
        self._run(rehearsal, [one for one in groups_of(experiments) if one not in known], False)
        shown = [ending.shown for group in known.values() for ending in group]
        return sum(shown) / len(shown)

    def endings(self, rehearsal: Rehearsal) -> list[Ending]:
        known, measured = self._known[rehearsal], rehearsal.groups_with_widths
        lacking = [one for one in rehearsal.groups if one in measured or one not in known]
        self._run(rehearsal, lacking, True)
        return [ending for group in rehearsal.groups for ending in known[group]]

    def _run(self, rehearsal: Rehearsal, groups: list[int], widths: bool) -> None:
        results = self._map(partial(rehearsal.run, widths, self._after_each), groups)
        for group, endings in zip(groups, results, strict=True):
            self._known[rehearsal][group] = endings
            self._analysed += len(endings)
            self._progress(self._analysed)

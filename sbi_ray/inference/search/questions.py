"""A question is one simulation method applied to one target, with a search for its answer.

There is a class for each thing that a question can be for. A new kind of target needs none: it is
a subclass of `Estimand`, and gets a `RowQuestion`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import ClassVar

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.inference.baselines.sequences import asymptotic_reach
from sbi_ray.inference.model.answer import Answer
from sbi_ray.inference.search.contest import Contest
from sbi_ray.inference.search.curve import Point
from sbi_ray.inference.search.fixed_grid import FixedGrid
from sbi_ray.inference.search.ladder import Requests, Search, default_simulations
from sbi_ray.inference.search.one_test import OneTest
from sbi_ray.inference.search.scores import Scores
from sbi_ray.inference.testing.methods import Envelope, Optimism
from sbi_ray.inference.testing.resimulation import Resimulation
from sbi_ray.numerics.normal import probit, upper_tail
from sbi_ray.simulation.families import Binary

Curves = list[list[Point]]  # the points tested so far, by the question's number

# The first round's nulls, in standard errors from the estimate. Speed: the search goes on from
# wherever they leave it.
_LADDER = (1.1, 1.9, 2.7, 3.9, 6.5)
# The same for a reweighted sample: near the estimate, and about a normal statistic's end.
_NEAR_RUNGS, _LIKELY_ENDS = (0.45, 1.0), (-0.45, -0.15, 0.15, 0.45)
# Validity: without studentising, a far null can be accepted because the design starves the arm
# under it. So `optimism` is tested all the way out.
_LONG_LADDER = (*_LADDER[:-1], *(5.2 * 1.35**rung for rung in range(50)))
_BRACKET_SHARE_OF_ALPHA = 0.05  # Width: what `optimism` spends on bounding its search
# Precision: the winner's level may be tiny, and its tail should still hold four trajectories.
_SIMULATIONS_TIMES_ALPHA = 8
_SHARE_FOR_A_METRIC = 0.15  # Speed: of the reward's draws, which a further metric mostly borrows


@dataclass(frozen=True, eq=False)
class Question(Resimulation, ABC):
    # Speed: a reweighted question draws about this many trajectories, plus this share of those
    # that its search asks for at one null. They only forecast the cost, and size shards.
    _drawn: ClassVar[tuple[int, float]]
    borrows: ClassVar[bool] = False  # whether it may start from another question's first sample

    number: int  # its position in the agenda
    alpha: float

    @cached_property
    @abstractmethod
    def search(self) -> Search | FixedGrid | OneTest: ...

    @property
    def waits_for(self) -> "Sequence[Question]":
        """The questions whose answers it needs, before it can ask for anything."""
        return []

    def requests(self, curves: Curves) -> Requests:
        return self._requests_at(tuple(curves[self.number]))

    @cached_property
    def _requests_at(self) -> Callable[[tuple[Point, ...]], Requests]:
        """Speed: the questions that wait for this one ask again within a round."""
        return lru_cache(1)(lambda curve: self.search.requests(list(curve)))

    def lacking(self, curves: Curves) -> Requests:
        """The nulls whose tails are less precise than it wants; none once it is answered."""
        requests = self.requests(curves)
        done = {point.null: point.simulations for point in curves[self.number]} if requests else {}
        return {null: wanted for null, wanted in requests.items() if wanted > done.get(null, 0)}

    def first_anchors(self, wanted: Requests) -> Requests:
        """Where its first reweighted sample is drawn, besides the estimate."""
        return wanted

    @cached_property
    def standard_error(self) -> float:
        return self.method.target.standard_error(self.method.arms)

    @cached_property
    def scores(self) -> Scores:
        return Scores(self.method.target, self.method.arms)

    @property
    def expected_trajectories(self) -> float:
        """Roughly how many it will draw. A reweighted search is not set up for this."""
        if not self.reweighted:
            return len(self.method.guesses) * self.search.expected_simulations
        least, share = self._drawn
        drawn = least + share * self._expected_at_one_null
        return drawn * (_SHARE_FOR_A_METRIC if self.method.target.metric else 1)

    @property
    def _expected_at_one_null(self) -> int:
        return self.method.settings.simulations or default_simulations(self.alpha)


class IntervalQuestion(Question):
    """A question that is answered by the ends of an interval."""

    # Speed: further first-round nulls, in standard errors beyond a normal statistic's end.
    _far_rungs: ClassVar[tuple[float, ...]]

    @cached_property
    def search(self) -> Search | FixedGrid:
        method, alpha, estimate = self.method, self.alpha, self.estimate
        settings, bounds = method.settings, method.target.bounds(method.arms.family)
        if settings.grid:
            return FixedGrid(estimate, bounds, settings.grid, alpha, self._expected_at_one_null)
        if isinstance(method, Optimism) and not method.arms.binary:
            # The paper brackets an unbounded target first, and pays for that out of alpha.
            spent = alpha * _BRACKET_SHARE_OF_ALPHA
            reach = asymptotic_reach(method.observed, method.target, spent)
            bounds, alpha = (max(estimate - reach, bounds[0]), estimate + reach), alpha - spent
        return self._ladder(alpha, bounds)

    def answer(self, curves: Curves) -> Answer:
        """Its estimate is the null at which the tails are equal, which undoes the design's bias."""
        answer, method = self._answer_at(tuple(curves[self.number])), self.method
        # Where no outcome influenced the split there is no such bias, and no need of its noise.
        unbiased = isinstance(method, Envelope) and method.observed.plan.ignores_outcomes
        return answer.estimated_as(self.estimate) if unbiased else answer

    @cached_property
    def _answer_at(self) -> Callable[[tuple[Point, ...]], Answer]:
        """Speed: each arm that might lead asks for every arm's estimate, in every round."""
        return lru_cache(1)(lambda curve: self.search.answer(list(curve)))

    def _ladder(self, alpha: float, bounds: tuple[float, float]) -> Search:
        rungs, ends = list(_LONG_LADDER if isinstance(self.method, Optimism) else _LADDER), []
        if self.reweighted:
            end = -probit(alpha / 2)
            rungs = [*_NEAR_RUNGS, *(end + rung for rung in self._far_rungs)]
            ends = [end + rung for rung in _LIKELY_ENDS]
        nulls = self._nulls_at(np.array(rungs + ends), bounds)
        return Search(
            self.estimate,
            self.standard_error,
            bounds,
            ladder=tuple(sorted({self.estimate, *nulls[:, : len(rungs)].ravel().tolist()})),
            alpha=alpha,
            fixed_simulations=self.method.settings.simulations,
            also_test=() if self.method.target.no_effect is None else (0.0,),
            likely_ends=tuple(sorted({*nulls[:, len(rungs) :].ravel().tolist()})),
            near_rungs=tuple(nulls[:, : len(_NEAR_RUNGS) * self.reweighted].ravel().tolist()),
        )

    def _nulls_at(self, scores: Floats, bounds: tuple[float, float]) -> Floats:
        """Those about this many standard errors from the estimate, in a row for each side."""
        arms, target, z = self.method.arms, self.method.target, np.array([scores, -scores])
        nulls, family = self.estimate + z * self.standard_error, arms.family
        one_arm = len(target.arms) == 1
        if isinstance(family, Binary) and one_arm and isinstance(self.method, Envelope):
            rate, n = family.levels.rates(arms.means)[target.arm], arms.totals.counts[target.arm]
            nulls = family.levels.low + family.levels.step * _wilson_limits(rate, n, z)
        elif self.reweighted:
            nulls = self.scores.nulls_at(z, bounds)
        return np.asarray(np.minimum(np.maximum(nulls, bounds[0]), bounds[1]))


class RowQuestion(IntervalQuestion):
    """For a result row's interval."""

    borrows, _drawn, _far_rungs = True, (700, 0.65), (0.85, 1.9, 4.5)


class ReferenceQuestion(IntervalQuestion):
    """For the estimate of a reference that has no row. It draws just what its row would."""

    tag, _drawn, _far_rungs = "reference", RowQuestion._drawn, RowQuestion._far_rungs
    borrows, stream_tag = True, RowQuestion.tag


class LiftQuestion(IntervalQuestion):
    """For the lift columns of a difference's row."""

    tag, borrows, _drawn, _far_rungs = "lift", True, (0, 0.12), (0.85,)


class DuelQuestion(Question):
    """For `could_be_best`: is an arm that trails clearly worse than its strongest rival?"""

    tag, _drawn = "best", (130, 0.3)

    @property
    def trailing_arm(self) -> int:
        return self.method.target.arms[1]

    @cached_property
    def search(self) -> OneTest:
        likely_tail = upper_tail(abs(self.scores.of(np.zeros(1))[0]))
        method = self.method
        return OneTest(self.alpha, method.arms.direction, method.settings.simulations, likely_tail)

    def rules_out(self, curves: Curves) -> bool:
        return self.search.rejects(curves[self.number])

    def first_anchors(self, wanted: Requests) -> Requests:
        """Speed: a few draws half way to its one null do what a ladder's rungs do for others."""
        return {self.estimate / 2: max(wanted.values()) // 6} | wanted

    @property
    def _expected_at_one_null(self) -> int:
        return self.search.expected_simulations


@dataclass(frozen=True, eq=False)
class WinnerQuestion(IntervalQuestion):
    """For `winner_lower` and `winner_upper`: the leader's difference, allowing for its picking.

    Its level is shared among the treatments that could have been picked (Bonferroni). It waits
    for the duels that say how many those are. Any arm but the favourite also waits for the arms'
    estimates, and is tested only if it then leads.
    """

    tag, _drawn, _far_rungs = "winner", (300, 0.4), (0.85, 1.9)

    contest: Contest
    duels: list[DuelQuestion]  # of the arms that are far behind
    means: list[IntervalQuestion]  # of the reward; none for the favourite

    @property
    def waits_for(self) -> Sequence[Question]:
        return [*self.duels, *self.means]

    def widened(self, curves: Curves) -> Search | None:
        """Its search at the shared level, once the duels are done. None if it has no rival."""
        ruled_out = {duel.trailing_arm for duel in self.duels if duel.rules_out(curves)}
        treatments = self.contest.contenders(ruled_out, self.method.target.arms[1])
        return self._shared_among(treatments) if treatments > 1 else None

    def requests(self, curves: Curves) -> Requests:
        if any(other.lacking(curves) for other in self.waits_for) or not self._leads(curves):
            return {}
        search = self.widened(curves)
        return search.requests(curves[self.number]) if search else {}

    def _leads(self, curves: Curves) -> bool:
        estimates = np.full(len(self.method.arms.means), np.nan)
        for mean in self.means:
            estimates[mean.method.target.arm] = mean.answer(curves).estimate
        return self.contest.leader_among(estimates) == self.method.target.arm

    @property
    def expected_trajectories(self) -> float:
        return 0.0 if self.means else super().expected_trajectories

    @cached_property
    def _shared_among(self) -> Callable[[int], Search]:
        bounds = self.method.target.bounds(self.method.arms.family)
        return cache(lambda treatments: self._ladder(self.alpha / treatments, bounds))

    def _ladder(self, alpha: float, bounds: tuple[float, float]) -> Search:
        """One-sided: being picked flatters the leader, so only its worse end must move."""
        higher_is_better = self.method.arms.direction > 0
        bounds = (bounds[0], self.estimate) if higher_is_better else (self.estimate, bounds[1])
        search = super()._ladder(alpha, bounds)
        simulations = max(search.simulations, round(_SIMULATIONS_TIMES_ALPHA / alpha))
        return replace(search, fixed_simulations=simulations, also_test=(), one_sided=True)

    @property
    def _expected_at_one_null(self) -> int:
        alpha = self.alpha / max(len(self.method.arms.means) - 1, 1)
        return self.method.settings.simulations or default_simulations(alpha)


def _wilson_limits(rate: float, n: float, z: Floats) -> Floats:
    """The nulls that lie z of their own standard errors from a rate (Wilson, 1927)."""
    spread = z * np.sqrt(rate * (1 - rate) / n + (z / (2 * n)) ** 2)
    limits = (rate + z * z / (2 * n) + spread) / (1 + z * z / n)
    return np.where(((rate == 0) & (z < 0)) | ((rate == 1) & (z > 0)), rate, limits)

"""A design, and the plan it makes for one experiment."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.core.experiment import Experiment
from sbi_ray.designs.components import (
    NO_BATCHES,
    Context,
    Frame,
    Modifier,
    Policy,
    Rule,
    UnsuitableError,
    require_batches,
    require_units,
)
from sbi_ray.designs.composition import bandit_context, compose
from sbi_ray.designs.modifiers.availability import Availability
from sbi_ray.designs.schedule import Schedule
from sbi_ray.designs.unit_rules import BetaRule, UnitRule
from sbi_ray.errors import InputError

# The per-unit kernel sums in float32, which counts exactly up to 2**24.
MAX_STEPS = 16_000_000
_EVENING_AT_FIRST = ("burn_in_units", "burn_in_batches", "burn_in_per_arm", "clip_decay")


@dataclass(frozen=True)
class Design:
    """The rule that assigned units to arms: one policy, and the modifiers around it."""

    policy: Policy
    modifiers: tuple[Modifier, ...] = ()
    arms: tuple[str, ...] | None = None
    source: str = field(default="design", compare=False)

    @cached_property
    def _settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"policy": self.policy.name}
        for part in (self.policy, *self.modifiers):
            settings |= part.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        settings["policy"] = settings.pop("function", self.policy.name)  # a custom one
        return settings | ({"arms": list(self.arms)} if self.arms else {})

    def to_mapping(self) -> dict[str, Any]:
        """The settings as they would stand in a design file."""
        return dict(self._settings)

    def setting(self, name: str) -> Any:
        """A setting as given, or None."""
        return self._settings.get(name)

    @property
    def known(self) -> bool:
        return self.policy.name != "unknown"

    @property
    def stops_early(self) -> bool:
        return bool(self.setting("stop_above") or self.setting("drop_below"))

    @property
    def watches(self) -> bool:
        """Whether it acts on P(best) beside its policy, and so even while shares are uniform."""
        return self.stops_early or bool(self.setting("commit_above"))

    @property
    def availability(self) -> Availability | None:
        return next((part for part in self.modifiers if isinstance(part, Availability)), None)

    @property
    def adapts(self) -> bool:
        """Whether outcomes can change which arms later units get, or when the experiment ends."""
        return self.policy.adapts or self.stops_early

    @property
    def remembers(self) -> bool:
        """Whether the probabilities depend on more of the past than its totals."""
        return self.policy.remembers or any(part.remembers for part in self.modifiers)

    @property
    def weighs_batches(self) -> bool:
        """Whether an outcome's weight depends on its batch, so a late one restates the past."""
        return self.policy.name == "growthbook" or bool(self.setting("discount"))

    @property
    def has_steady_shares(self) -> bool:
        """Whether the arms always get the same shares, so that a log's batches may be pooled."""
        changes = self.availability or self.policy.name == "phases"
        evens_out = self.policy.name == "fixed" and any(map(self.setting, _EVENING_AT_FIRST))
        return not (self.adapts or changes or evens_out)

    @property
    def is_planned(self) -> bool:
        return bool(self.setting("planned_batches") or self.setting("planned_units"))

    def plan_for(self, experiment: Experiment, *, so_far: bool = False) -> "Plan":
        plan = self.plan(
            experiment.name,
            experiment.arms,
            experiment.period_sizes,
            binary=experiment.reward.binary,
            per_unit=experiment.per_unit,
            so_far=so_far,
            beyond=experiment.units_beyond,
        )
        with self._blamed(experiment.name):
            _refuse_units_of_closed_arms(plan, experiment)
        return plan

    def plan(
        self,
        name: str,
        arms: tuple[str, ...],
        sizes: Integers,
        *,
        binary: bool,
        per_unit: bool,
        merge: bool = True,
        so_far: bool = False,
        beyond: int = 0,
    ) -> "Plan":
        """Lay the design over the periods of the experiment called `name`.

        With `merge`, steps that cannot differ are joined, which is faster but loses the periods.
        A design that can stop early is planned to its end, unless only `so_far` is wanted. Without
        a plan, its horizon is that of the periods and of the units `beyond` them.
        """
        parts = (*self.modifiers, self.policy)  # the policy last, as it may cut a batch in two
        with self._blamed(name):
            remaining = self._remaining(sizes, per_unit)
            beyond *= self.policy.uses_horizon and not self.is_planned
            context = Context(
                arms,
                horizon=int(sizes.sum() + remaining.sum()) + beyond,
                binary=binary,
                per_unit=per_unit,
                opening_units=self._opening_units(arms) if per_unit else 0,
                lower_is_better=bool(self.setting("lower_is_better")),
                batch_sizes=np.append(sizes, remaining),
            )
            self._check(context)
            if self.stops_early and not so_far:
                sizes = np.append(sizes, remaining)
            if per_unit:
                stepwise = any(part.stepwise for part in parts)
                if stepwise and self.setting("assignment") == "rounded":
                    raise UnsuitableError(f"shares are rounded, but {NO_BATCHES}.")
                stepwise |= not merge
                sizes = _unit_steps(int(sizes.sum())) if stepwise else sizes.sum(keepdims=True)
            schedule = Schedule.of_batches(sizes)
            for part in parts:
                schedule = part.arrange(schedule, context)
        shares = np.where(schedule.starts < context.opening_units, 0.0, schedule.uniform_shares)
        schedule = replace(schedule, uniform_shares=shares)
        return Plan(
            self, context, schedule.merged() if merge and not context.opening_units else schedule
        )

    def _opening_units(self, arms: tuple[str, ...]) -> int:
        if not self.policy.opens_with_each_arm:
            return 0
        held, firsts = self.setting("fixed_shares") or (), self.setting("first_unit") or {}
        return sum(arm not in held and firsts.get(arm, 1) == 1 for arm in arms)

    def _check(self, context: Context) -> None:
        frames = [part for part in self.modifiers if isinstance(part, Frame)]
        for frame in frames:
            frame.check(context)
        inner = bandit_context(frames, context)
        for part in (*self.modifiers, self.policy):
            (part.check_bandit if isinstance(part, Frame) else part.check)(inner)

    @contextmanager
    def _blamed(self, experiment: str) -> Iterator[None]:
        try:
            yield
        except UnsuitableError as error:
            raise InputError(f"{self.source}, for experiment {experiment!r}: {error}") from None

    def _remaining(self, sizes: Integers, per_unit: bool) -> Integers:
        """The planned batches, or units, that come after the log's."""
        batches, units = self.setting("planned_batches"), self.setting("planned_units")
        if batches:
            require_batches(per_unit, "planned_batches", instead="planned_units")
        if units:
            require_units(per_unit, "planned_units", instead="planned_batches")
        if (batches and len(sizes) > len(batches)) or (units and sizes.sum() > units):
            name = "planned_batches" if batches else "planned_units"
            raise UnsuitableError(f"the log runs past {name}. Give the whole schedule.")
        return np.array([units - sizes.sum()] if units else (batches or [])[len(sizes) :], np.int64)


def _refuse_units_of_closed_arms(plan: "Plan", experiment: Experiment) -> None:
    open_arms = plan.open_arms(len(experiment.counts))
    if open_arms is None or not experiment.counts[~open_arms].any():
        return
    period, arm = np.argwhere((experiment.counts > 0) & ~open_arms)[0]
    step, place = "batch", f"in batch {period + 1}"
    if experiment.per_unit:
        step, place = "unit", f"by unit {experiment.period_sizes[: period + 1].sum()}"
    raise UnsuitableError(
        f"the arm {experiment.arms[arm]!r} is pulled {place} of the log, outside its first_{step} "
        f"and last_{step}. Correct them; they count from 1, and include both ends."
    )


def _unit_steps(units: int) -> Integers:
    if units > MAX_STEPS:
        raise UnsuitableError(
            f"a design updated after each unit can have at most {MAX_STEPS:,} units, not "
            f"{units:,}. If it was updated in batches, add a batch column, or --period."
        )
    return np.ones(units, np.int64)


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything needed to run a design again."""

    design: Design
    context: Context
    schedule: Schedule
    # Each step's units by arm, where they are given and not drawn.
    fixed_pulls: Floats | None = None

    @cached_property
    def ignores_outcomes(self) -> bool:
        blind = (self.schedule.seen == 0) | (self.schedule.uniform_shares == 1)
        return bool(blind.all()) and not self.design.watches

    def open_arms(self, periods: int) -> Flags | None:
        """Of shape (periods, arms): which were open in the log's first periods. None if all."""
        if not (availability := self.design.availability):
            return None
        sizes = self.context.batch_sizes[:periods]
        (entries, exits), ends = availability.spans(self.context), np.cumsum(sizes)
        open_arms: Flags = ((entries < ends) & (ends - sizes < exits)).T
        return None if open_arms.all() else open_arms

    def with_pulls(self, pulls: Floats) -> "Plan":
        """The plan that gives out exactly these units, of shape (steps, arms)."""
        schedule = Schedule.of_batches(pulls.sum(axis=1).astype(np.int64))
        return replace(self, schedule=schedule, fixed_pulls=pulls)

    def cut_after(self, units: Integers) -> "Plan":
        return replace(self, schedule=self.schedule.cut_after(units))

    def start(self) -> Rule:
        """The assignment probabilities of a fresh set of trajectories, step after step."""
        return compose(self.design.policy, self.design.modifiers, self.context)

    @cached_property
    def _fused_rule(self) -> UnitRule | None:
        fuses = all(part.fuses for part in self.design.modifiers) and self.fixed_pulls is None
        return self.design.policy.unit_rule(self.context) if fuses else None

    @cached_property
    def unit_rule(self) -> UnitRule | None:
        """The rule for the per-unit kernel, if that can run the whole plan."""
        return self._fused_rule if self.schedule.unit_by_unit else None

    @cached_property
    def batch_rule(self) -> BetaRule | None:
        """The same for the kernel of batched Thompson sampling."""
        schedule, context, rule = self.schedule, self.context, self._fused_rule
        special = schedule.rounded or context.lower_is_better or context.opening_units
        sees_all = schedule.forgotten is None and (schedule.seen == schedule.starts).all()
        return rule if isinstance(rule, BetaRule) and sees_all and not special else None

"""A design as people write it, and the plan it makes for one experiment."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from sbi_ray.designs.modifiers import MODIFIERS
from sbi_ray.designs.parts import Context, Part, Policy, Rule, Situation, UnitRule, UnsuitableError
from sbi_ray.designs.policies import policies
from sbi_ray.designs.schedule import Schedule
from sbi_ray.errors import InputError
from sbi_ray.experiment import Floats, Integers
from sbi_ray.numerics.shares import mix_uniformly
from sbi_ray.validation import Model, read_toml, suggestion, validate

# The per-unit kernel sums in float32, which counts exactly up to 2**24.
MAX_STEPS = 16_000_000


class _Declaration(Model):
    arms: Annotated[tuple[str, ...], Field(min_length=1)] | None = None

    @field_validator("arms", mode="before")
    @classmethod
    def _distinct_names(cls, arms: Any) -> Any:
        if isinstance(arms, list | tuple):
            arms = tuple(map(str, arms))
            if len(set(arms)) < len(arms):
                raise ValueError("name each arm once")
        return arms


@dataclass(frozen=True)
class Design:
    policy: Policy
    modifiers: tuple[Part, ...] = ()
    arms: tuple[str, ...] | None = None
    source: str = field(default="design", compare=False)

    def to_mapping(self) -> dict[str, Any]:
        """The settings as they would stand in a design file."""
        settings: dict[str, Any] = {"policy": self.policy.name}
        for part in (self.policy, *self.modifiers, _Declaration(arms=self.arms)):
            settings |= part.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        return settings

    def plan(
        self,
        name: str,
        arms: tuple[str, ...],
        sizes: Integers,
        *,
        binary: bool,
        per_unit: bool,
        merge: bool = True,
    ) -> "Plan":
        """Lay the design over the periods of the experiment called `name`.

        With `merge`, steps that cannot differ are joined, which is faster but loses the periods.
        """
        opening = len(arms) if per_unit and self.policy.opens_with_each_arm else 0
        context = Context(arms, int(sizes.sum()), binary, per_unit, opening)
        parts = (self.policy, *self.modifiers)
        try:
            for part in parts:
                part.check(context)
            if per_unit:
                sizes = self._step_sizes(context, merge)
            schedule = Schedule.of_batches(sizes)
            for part in parts:
                schedule = part.arrange(schedule, context)
        except UnsuitableError as error:
            raise InputError(f"{self.source}, for experiment {name!r}: {error}") from None
        shares = np.where(schedule.starts < opening, 0.0, schedule.uniform_shares)
        schedule = replace(schedule, uniform_shares=shares)
        return Plan(self, context, schedule.merged() if merge else schedule)

    def _step_sizes(self, context: Context, merge: bool) -> Integers:
        if merge and not any(part.stepwise for part in (self.policy, *self.modifiers)):
            return np.array([context.horizon])
        if context.horizon > MAX_STEPS:
            raise UnsuitableError(
                f"a design updated after each unit can have at most {MAX_STEPS:,} units, not "
                f"{context.horizon:,}. If it was updated in batches, add a batch column."
            )
        return np.ones(context.horizon, np.int64)


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything needed to run a design again."""

    design: Design
    context: Context
    schedule: Schedule

    def start(self) -> Rule:
        """The assignment probabilities of a fresh set of trajectories, step after step."""

        def rule(situation: Situation) -> Floats:
            shares = self.design.policy.shares(situation, self.context)
            return mix_uniformly(shares, situation.uniform_share)

        return rule

    @property
    def unit_rule(self) -> UnitRule | None:
        """The rule for the per-unit kernel, if that can run the whole plan."""
        return self.design.policy.unit_rule(self.context) if self.schedule.unit_by_unit else None


def load_design(
    source: Mapping[str, Any] | str | os.PathLike[str], where: str = "design"
) -> Design:
    """Read a design from a TOML file, or from a mapping that errors will call `where`."""
    if isinstance(source, Mapping):
        settings = {key: value for key, value in source.items() if value is not None}
    else:
        settings, where = read_toml(Path(source)), str(source)
    name = settings.pop("policy", None)
    if not isinstance(name, str) or name not in policies():
        problem = "the setting 'policy' is missing" if name is None else f"unknown policy {name!r}"
        raise InputError(f"{where}: {problem}. {suggestion(name or '', policies())}")
    _refuse_unknown(settings, name, where)

    def given(model: type[Model]) -> dict[str, Any]:
        return {key: value for key, value in settings.items() if key in model.model_fields}

    return Design(
        validate(policies()[name], given(policies()[name]), where),
        tuple(validate(part, given(part), where) for part in MODIFIERS if given(part)),
        validate(_Declaration, given(_Declaration), where).arms,
        where,
    )


def _refuse_unknown(settings: Mapping[str, Any], policy: str, where: str) -> None:
    models: tuple[type[Model], ...] = (policies()[policy], _Declaration, *MODIFIERS)
    known = {key for model in models for key in model.model_fields}
    for key in settings:
        if key in known:
            continue
        if owners := [name for name, other in policies().items() if key in other.model_fields]:
            raise InputError(
                f"{where}: {key} does not apply to the policy {policy!r}, only to "
                f"{', '.join(owners)}. Remove it, or change the policy."
            )
        raise InputError(f"{where}: unknown setting {key!r}. {suggestion(key, known)}")

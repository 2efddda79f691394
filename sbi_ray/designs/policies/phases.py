"""One policy for some batches or units, then another, which sees all earlier outcomes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator

from sbi_ray.core.arrays import Flags, Floats
from sbi_ray.designs.components import (
    Context,
    Policy,
    Rule,
    Situation,
    UnsuitableError,
    require_batches,
    require_units,
)
from sbi_ray.designs.composition import compose
from sbi_ray.designs.design import Design
from sbi_ray.designs.loading import load_design
from sbi_ray.designs.modifiers import MODIFIERS
from sbi_ray.designs.modifiers.logistics import Direction
from sbi_ray.designs.schedule import Schedule
from sbi_ray.errors import InputError
from sbi_ray.validation import Model, share_of, validate

_OWN_MODIFIERS = {"uniform_mix", "floor", "burn_in_per_arm"}
_NO_PHASE = ("phases", "explore_then_commit", "unknown")


class _Length(Model):
    batches: Annotated[int, Field(ge=1, le=10**15)] | None = None
    units: Annotated[int, Field(ge=1, le=10**15)] | None = None


@contextmanager
def _in_phase(number: int) -> Iterator[None]:
    try:
        yield
    except UnsuitableError as error:
        raise UnsuitableError(f"phase {number}: {error}") from None
    except InputError as error:  # which names the phase already
        raise UnsuitableError(str(error)) from None


def _load(phase: Mapping[str, Any], last: bool, where: str, folder: Path, arms: Any) -> Design:
    length = share_of(_Length, phase)
    validate(_Length, length, where)
    if last and length:
        raise UnsuitableError(f"the last phase runs to the end. Remove its {min(length)}.")
    if not last and len(length) != 1:
        raise UnsuitableError("give its length, as either batches or units.")
    shared = {"arms", *(name for part in MODIFIERS for name in part.model_fields)} - _OWN_MODIFIERS
    if misplaced := phase.keys() & shared:
        raise UnsuitableError(
            f"{min(misplaced)} cannot be set for one phase. Set it beside phases, or remove it."
        )
    settings = {name: value for name, value in phase.items() if name not in length}
    design = load_design(settings | {"arms": arms}, where, folder)
    if design.policy.name in _NO_PHASE:
        raise UnsuitableError(
            f"the policy {design.policy.name!r} can only be a whole design. Choose another."
        )
    return design


class Phases(Policy):
    name = "phases"
    minds_direction = True

    phases: Annotated[tuple[dict[str, Any], ...], Field(min_length=2)]
    _designs: tuple[Design, ...] = ()

    @field_validator("phases")
    @classmethod
    def _given(cls, phases: tuple[dict[str, Any], ...]) -> tuple[dict[str, Any], ...]:
        return tuple({k: v for k, v in phase.items() if v is not None} for phase in phases)

    def located(self, folder: Path, settings: Mapping[str, Any]) -> Self:
        policy = self.model_copy()
        for number, phase in enumerate(self.phases, 1):
            with _in_phase(number):
                last = number == len(self.phases)
                design = _load(phase, last, f"phase {number}", folder, settings.get("arms"))
            policy._designs += (design,)
        return policy

    @property
    def _policies(self) -> list[Policy]:
        return [design.policy for design in self._designs]

    @property
    def adapts(self) -> bool:
        return any(policy.adapts for policy in self._policies)

    @property
    def remembers(self) -> bool:
        return any(policy.remembers for policy in self._policies)

    @property
    def uses_horizon(self) -> bool:
        return any(policy.uses_horizon for policy in self._policies)

    @property
    def opens_with_each_arm(self) -> bool:
        return self._policies[0].opens_with_each_arm

    def among(self, equals: Flags) -> Floats:
        return self._policies[0].among(equals)

    @property
    def why_it_cannot_forget(self) -> str | None:
        reasons = [policy.why_it_cannot_forget for policy in self._policies if policy.adapts]
        return next(filter(None, reasons), None) if reasons else "no phase looks at outcomes"

    @property
    def nanoseconds(self) -> float:
        return max(policy.nanoseconds for policy in self._policies)

    def needs_binary(self, binary: bool) -> bool:
        return any(policy.needs_binary(binary) for policy in self._policies)

    @property
    def runs_users_code(self) -> bool:
        return any(policy.runs_users_code for policy in self._policies)

    def source_digest(self) -> str | None:
        return "".join(policy.source_digest() or "" for policy in self._policies) or None

    def check(self, context: Context) -> None:
        for number, (phase, design) in enumerate(zip(self.phases, self._designs, strict=True), 1):
            with _in_phase(number):
                if "batches" in phase:
                    require_batches(context.per_unit, "batches", instead="units")
                if "units" in phase:
                    require_units(context.per_unit, "units", instead="batches")
                for part in (*design.modifiers, design.policy):
                    part.check(context)

    def arrange(self, schedule: Schedule, context: Context) -> Schedule:
        seen = schedule.seen if self.adapts else np.zeros_like(schedule.seen)
        return replace(schedule, seen=seen, mergeable=False)

    def start(self, context: Context) -> Rule:
        lengths = (int(phase.get("batches") or phase["units"]) for phase in self.phases[:-1])
        ends = [context.units_in(steps) for steps in accumulate(lengths)]
        direction = Direction(lower_is_better=context.lower_is_better)
        within = replace(context, opening_units=0)
        rules = [
            compose(design.policy, (*design.modifiers, direction), within)
            for design in self._designs
        ]

        def rule(situation: Situation) -> Floats:
            current = np.searchsorted(ends, situation.start, "right")
            shares = np.zeros(situation.assigned.shape)
            for phase, (design, phase_rule) in enumerate(zip(self._designs, rules, strict=True)):
                # A policy that remembers must be shown the steps before its own too.
                if np.any(current <= phase if design.policy.remembers else current == phase):
                    mix = design.setting("uniform_mix") or 0.0
                    np.copyto(
                        shares,
                        phase_rule(situation._replace(uniform_share=mix)),
                        where=current == phase,
                    )
            return shares

        return rule

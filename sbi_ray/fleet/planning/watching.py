"""Telling which of a night's experiments are still running, and why.

An ordinary interval misses far too often if it is looked at every night. So an experiment that may
be running is judged by its confidence sequence, and so is one that was ever watched and then
stopped short of a plan: the stop may have been on its results.
"""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import NamedTuple, Self

from sbi_ray.core.experiment import Experiment
from sbi_ray.designs import Design
from sbi_ray.inference.model.timetable import plan_is_unfinished, recent_until
from sbi_ray.inference.settings import Settings
from sbi_ray.storage.record import Watch

# A late export or a second run in one night must not make an experiment seem to have stopped.
_LATELY = timedelta(days=2)


class Extent(NamedTuple):
    """What its log says of how far an experiment has come."""

    size: int  # its batches or, if it has none to count, its units
    units: int
    recent_until: float | None  # a Unix time; None if the log has no dates
    unfinished: bool | None  # whether it is short of its plan, if it has one

    @classmethod
    def of(cls, experiment: Experiment, design: Design, settings: Settings) -> Self:
        batches = len(experiment.counts)
        size = (experiment.horizon if experiment.per_unit else batches) * experiment.is_mature
        unfinished = plan_is_unfinished(experiment, design, settings.planned_end)
        # Without a plan, such a design declares that the log has its whole length.
        has_ended = design.policy.uses_horizon and not design.is_planned
        recent = None if has_ended else recent_until(experiment)
        return cls(size, experiment.horizon, recent, unfinished)


class Tonight(NamedTuple):
    now: datetime
    before: Mapping[str, Watch]  # by experiment

    def watch(self, name: str, extent: Extent, declared: Settings) -> Watch:
        before, now = self.before.get(name), self.now
        # A log of one batch grows within it.
        grew = before and (
            extent.size > before.size or (extent.size == 1 and extent.units > before.units)
        )
        grew_at = now if grew else before and before.grew_at
        changed_at = before.changed_at if before and before.units == extent.units else now
        if declared.stopped or declared.interim is not None:
            state = "stopped" if declared.stopped else "running" if declared.interim else "final"
            reason = "the manifest says so"
        elif extent.unfinished is False:
            state, reason = "final", "its plan is complete"
        elif grew_at and now - grew_at < _LATELY:
            state, reason = "running", "it has gained a batch"
        elif extent.recent_until and now.timestamp() < extent.recent_until:
            state, reason = "running", "its last batch is recent"
        elif extent.unfinished:
            may_go_on = not extent.recent_until and now - changed_at < _LATELY
            state, reason = "running" if may_go_on else "stopped", "it is short of its plan"
        elif before and before.state != "final":
            state, reason = "stopped", "it was watched while it ran, and completed no plan"
        else:
            state, reason = "final", "it has not been seen to run"
        sizes = {"size": extent.size, "units": extent.units}
        return Watch(state=state, reason=reason, grew_at=grew_at, changed_at=changed_at, **sizes)


def settings_for(state: str, declared: Settings) -> Settings:
    """Those with which `analyze` gives the same rows."""
    if state == "final":
        return declared
    return declared.model_copy(update={"interim": True, "stopped": state == "stopped"})

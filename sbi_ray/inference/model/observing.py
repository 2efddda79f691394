"""An experiment beside its design, as the settings have it."""

from dataclasses import replace

from sbi_ray.core.experiment import Experiment
from sbi_ray.designs import Design
from sbi_ray.inference.model.observed import Observed
from sbi_ray.inference.model.timetable import plan_is_unfinished
from sbi_ray.inference.settings import Settings


def observe(experiment: Experiment, design: Design, settings: Settings) -> Observed:
    interim = settings.stopped or settings.interim
    if settings.planned_end:
        unfinished = plan_is_unfinished(experiment, design, settings.planned_end)
        interim = unfinished if interim is None else interim
    observed = Observed.of(experiment, design, settings.family, interim)
    return replace(
        observed,
        steady=settings.drift == "auto" and observed.fixed_split,
        effects_may_move=settings.drift != "none",
    )

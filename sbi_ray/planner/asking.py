"""Turning designs and options, as a user gives them, into a study."""

from collections.abc import Mapping, Sequence
from typing import Any

from sbi_ray.errors import InputError
from sbi_ray.logs import ReadOptions
from sbi_ray.planner.candidates import DesignSources, candidates_of, with_even_split
from sbi_ray.planner.goal import goal_of
from sbi_ray.planner.study import Study
from sbi_ray.planner.supposition import logged, stated
from sbi_ray.request import LogInput, split_options


def study_of(
    designs: DesignSources,
    *,
    means: Sequence[float],
    sds: Sequence[float],
    batches: Sequence[int],
    units: int | None,
    log: "LogInput | None",
    profile: str | None,
    power: float | None,
    experiments: int,
    options: Mapping[str, Any],
    nightly: bool = False,
) -> Study:
    """`options` are the analysis's settings, and how to read the log."""
    settings, reading = split_options(options)
    candidates, seed = candidates_of(designs), settings.seed
    if log is None:
        if reading != ReadOptions():
            raise InputError("there are options for reading a log, but no --log. Add it.")
        supposition = stated(candidates, means, sds, batches, units, profile, seed)
    elif means or sds:
        raise InputError("--log gives the means and their spread. Use it, or --means, not both.")
    else:
        family = settings.family
        supposition = logged(candidates, log, reading, family, batches, units, profile, seed)
    goal = goal_of(supposition.given, candidates, settings.reference)
    return Study(
        with_even_split(candidates), supposition, goal, settings, experiments, power, nightly
    )

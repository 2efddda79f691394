"""The truth to simulate from: stated means, or what a log suggests."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sbi_ray.designs import Design
from sbi_ray.errors import InputError
from sbi_ray.experiment import Floats, Integers
from sbi_ray.inference.observed import Observed
from sbi_ray.logs.limits import check_size
from sbi_ray.simulation.logs import Amounts, World, numbered_arms
from sbi_ray.simulation.outcomes import Discrete


def stated_world(
    design: Design,
    means: Sequence[float],
    *,
    batches: Sequence[int] = (),
    units: int | None = None,
    sds: Sequence[float] = (),
) -> World:
    """Without `batches` or `units`, the design's planned schedule is used."""
    arms = numbered_arms(design, len(means))
    if len(arms) != len(means) or len(sds) not in (0, 1, len(arms)):
        raise InputError(f"there are {len(arms)} arms. Give a mean for each, and one sd or each's.")
    if not (np.isfinite([*means, *sds]).all() and all(sd > 0 for sd in sds)):
        raise InputError("means must be finite, and sds positive. Correct them.")
    if not sds and not all(0 <= mean <= 1 for mean in means):
        raise InputError("binary outcomes have means from 0 to 1. Add --sd for Gaussian ones.")
    if not (batches or units):
        batches, units = design.setting("planned_batches") or (), design.setting("planned_units")
    if bool(batches) == bool(units) or min([*batches, units or 1]) < 1:
        raise InputError("give either --batches or --units, with sizes of at least 1.")
    check_size(
        "the schedule",
        arms=len(arms),
        batches=units or len(batches),
        units=float(units or sum(batches)),
    )
    return World(
        design,
        arms,
        np.array(means, np.float64),
        np.array(batches or [units or 0]),
        per_unit=not batches,
        sds=np.resize(np.array(sds, np.float64), len(arms)) if sds else None,
    )


def fitted_world(observed: Observed) -> World:
    """The log's schedule, with its sample means as the truth and outcomes of its shape."""
    experiment, design = observed.experiment, observed.plan.design
    arms, sizes = observed.arms, experiment.period_sizes
    if design.stops_early:
        sizes = observed.plan.schedule.sizes
    world = World(design, experiment.arms, arms.means, sizes, experiment.per_unit)
    outcomes = arms.outcomes(arms.means[None])
    if isinstance(outcomes, Discrete):
        return replace(
            world, amounts=Amounts(1 - outcomes.weights[0, :, 0], partial(_draw, outcomes))
        )
    return replace(world, levels=arms.levels) if arms.binary else replace(world, sds=arms.sds)


def _draw(outcomes: Discrete, rng: np.random.Generator, arms: Integers) -> Floats:
    cumulative = np.cumsum(outcomes.weights[0, :, 1:], axis=1)[arms]
    picked = (rng.random((len(arms), 1)) * cumulative[:, -1:] >= cumulative).sum(axis=1)
    return np.asarray(outcomes.values[arms, picked + 1] * outcomes.scales[0, arms])

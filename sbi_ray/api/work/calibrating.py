"""Scoring the methods on made-up experiments, on threads or on Ray."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import count
from typing import Any, NamedTuple

from sbi_ray.calibration import trials
from sbi_ray.calibration.delays import Delays, with_delays, with_window
from sbi_ray.calibration.other_metrics import for_stated_metrics, with_logged_metrics
from sbi_ray.calibration.profiles import with_profile
from sbi_ray.calibration.setups import fitted_setup
from sbi_ray.calibration.stating import Numbers, Sizes, profile_text, setup_of
from sbi_ray.core.experiment import Experiment
from sbi_ray.core.notices import Notice
from sbi_ray.designs import load_design
from sbi_ray.errors import InputError
from sbi_ray.fleet.execution.mapping import Compute
from sbi_ray.inference.diagnostics import experiment_warnings
from sbi_ray.inference.model.observed import Observed
from sbi_ray.inference.settings import MethodName, Settings
from sbi_ray.logs import ReadOptions
from sbi_ray.request import DesignSource, LogInput, read_log, refuse_clusters, split_options
from sbi_ray.simulation.made_up import Setup
from sbi_ray.waiting.audience import Audience
from sbi_ray.waiting.forecasts import of_calibration

DEFAULT_METHODS: tuple[MethodName, ...] = ("envelope", "wald")


class Study(NamedTuple):
    setup: Setup
    settings: Settings
    logged: Experiment | None = None  # the one that the setup was fitted to
    warnings: tuple[Notice, ...] = ()  # about that one


def study_of(
    design: DesignSource,
    options: Mapping[str, Any],
    audience: Audience,
    *,
    means: Numbers | None,
    sd: Numbers | None,
    batches: Sizes | None,
    units: int | None,
    other: str | Iterable[str] | None,
    drift_profile: Numbers | None,
    log: "LogInput | None",
    delay: Delays | None = None,
) -> Study:
    """`options` are the settings and the reading options."""
    settings, reading = split_options(
        {**options, "method": options.get("method") or DEFAULT_METHODS}
    )
    refuse_clusters(reading)
    profile = profile_text(drift_profile)
    if log is None:
        stated = setup_of(design, means, sd, batches, units, other)
        setup = with_delays(with_profile(stated, profile, settings.seed), delay)
        setup = with_window(setup, reading.matures_after)
        return Study(setup, for_stated_metrics(settings, setup))
    if any(one is not None for one in (means, sd, batches, units)):
        raise InputError("--log gives the means and the schedule. Use it, or --means, not both.")
    if other:
        raise InputError("--log gives the metrics. Name them with --metric, and leave out --other.")
    if delay is not None:
        raise InputError(
            "--delay is for stated means. Give --means in place of --log, or leave it out."
        )
    study = fitted_study(design, log, settings, reading, audience, drifting=profile == "log")
    if profile == "log":
        return study
    return study._replace(setup=with_profile(study.setup, profile, settings.seed))


def fitted_study(
    design: DesignSource,
    log: LogInput,
    settings: Settings,
    reading: ReadOptions,
    audience: Audience,
    *,
    drifting: bool = False,
) -> Study:
    loaded = load_design(design)
    with audience.watching("Reading the log", usually_brief=True):
        experiment, *others = (one for one, _ in read_log(log, loaded, None, reading))
    if others:
        place = log if isinstance(log, str | os.PathLike) else "the log"
        raise InputError(f"{place}: holds {len(others) + 1} experiments. Give a log of one.")
    if not experiment.is_mature:
        raise InputError(
            f"experiment {experiment.name!r}: no batch is mature, so its means are unknown. Give "
            "--means."
        )
    observed = Observed.of(experiment, loaded, settings.family)
    setup = with_logged_metrics(fitted_setup(observed, drifting), experiment, settings.covariate)
    return Study(
        setup,
        settings,
        experiment,
        experiment.notes + experiment_warnings(observed),
    )


def scores_of(
    study: Study, experiments: int, audience: Audience, compute: Compute, *, coverage_only: bool
) -> list[trials.Performance]:
    groups = len(trials.groups_of(experiments))
    first = trials.first_analysis(study.setup, study.settings)
    # Threads report each experiment. Ray's workers can only hand back a whole group.
    finished, total = count(1), groups if compute.on_ray else experiments

    def report() -> None:
        if watch:
            watch(next(finished), total)

    def map_by_group(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        for result in map_(function, items):
            report()
            yield result

    with (
        compute.started() as map_,
        audience.watching("Calibrating") as watch,
        compute.between_steps(report) as after_each,
    ):
        if watch:
            forecast = of_calibration(
                first,
                experiments,
                groups,
                audience.spell,
                coverage_only=coverage_only,
                workers=compute.workers,
                cluster_cpus=compute.cluster_cpus(),
                on_ray=compute.on_ray,
                log=study.logged,
            )
            watch.expect(forecast)
        return trials.calibrate(
            study.setup,
            study.settings,
            experiments,
            coverage_only=coverage_only,
            decisions=True,
            map_=map_by_group if compute.on_ray else map_,
            after_each=after_each,
        )

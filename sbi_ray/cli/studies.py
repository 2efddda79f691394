"""The commands that make up experiments from known means."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sbi_ray.cli import options
from sbi_ray.cli.terminal import Format, say, say_how_read
from sbi_ray.errors import InputError
from sbi_ray.waiting.progress import watching

if TYPE_CHECKING:
    from sbi_ray.core.experiment import Experiment
    from sbi_ray.inference.settings import Settings
    from sbi_ray.logs import ReadOptions
    from sbi_ray.simulation.made_up import Setup

Means = Annotated[str | None, typer.Option(metavar="M1,M2,...", help="The arms' true means.")]
Sds = Annotated[
    str | None,
    typer.Option(
        "--sd", metavar="SD[,...]", help="Makes outcomes Gaussian.", show_default="binary"
    ),
]
Batches = Annotated[
    str | None, typer.Option(metavar="SIZES", help="Batch sizes: 200,100,100, or 14x5000.")
]
Units = Annotated[
    int | None, typer.Option(min=1, metavar="T", help="Units, if the design updates after each.")
]
Profile = Annotated[
    str | None,
    typer.Option(
        metavar="PROFILE",
        help="Make the means drift: a shape and a change such as weekends:-0.15, multipliers such "
        "as 1,0.9,1.1, or with --log, log for its own.",
        show_default="constant means",
    ),
]
Others = Annotated[
    list[str] | None,
    typer.Option(
        "--other",
        metavar="NAME=MEANS",
        help='Make up a further metric, as in "revenue=2,2.2 sd=5 correlation=0.3". Without sd it '
        "is binary; repeatable.",
        show_default=False,
    ),
]
Experiments = Annotated[int, typer.Option(min=1, max=10**6, metavar="N", help="How many.")]


def _numbers(option: str, text: str | None) -> list[float]:
    try:
        return [float(part) for part in text.split(",")] if text else []
    except ValueError:
        raise InputError(f"{option} {text!r}: write numbers with commas between.") from None


def _sizes(text: str | None) -> list[int]:
    sizes = []
    for part in text.split(",") if text else []:
        times, _, size = part.strip().rpartition("x")
        if not (size.isdecimal() and (times or "1").isdecimal() and len(times) <= 7):
            raise InputError(f"--batches {text!r}: write sizes such as 200,100,100 or 14x5000.")
        sizes += [int(size)] * int(times or 1)
    return sizes


def _stated(
    design: Path,
    means: str | None,
    sd: str | None,
    batches: str | None,
    units: int | None,
    others: list[str] | None,
) -> "Setup":
    from sbi_ray.calibration.other_metrics import with_stated_metrics
    from sbi_ray.calibration.setups import stated_setup
    from sbi_ray.designs import load_design

    if not means:
        raise InputError("the arms' true means are missing. Add --means, as in --means 0.1,0.12.")
    setup = stated_setup(
        load_design(design),
        _numbers("--means", means),
        batches=_sizes(batches),
        units=units,
        sds=_numbers("--sd", sd),
    )
    return with_stated_metrics(setup, others or ())


def simulate(
    design: options.Design,
    means: Means = None,
    sd: Sds = None,
    batches: Batches = None,
    units: Units = None,
    other: Others = None,
    drift_profile: Profile = None,
    experiments: Experiments = 1,
    seed: options.Seed = 0,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A new .csv or .parquet.", show_default="standard output"
        ),
    ] = None,
) -> None:
    """Write the log of made-up experiments, from a design and true means."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    from sbi_ray.calibration.profiles import with_profile
    from sbi_ray.calibration.trials import groups_of, made_up
    from sbi_ray.calibration.unit_rows import unit_tables
    from sbi_ray.logs.writing import to_table

    if out and (out.exists() or out.suffix not in (".csv", ".parquet")):
        raise InputError(f"--out {out}: give the name of a new .csv or .parquet file.")
    setup = with_profile(_stated(design, means, sd, batches, units, other), drift_profile, seed)
    made = (
        one for group in groups_of(experiments) for one in made_up(setup, seed, experiments, group)
    )
    log = pa.concat_tables(unit_tables(setup, seed, experiments) if other else map(to_table, made))
    if experiments == 1:
        log = log.drop_columns("experiment")
    write = parquet.write_table if out and out.suffix == ".parquet" else csv.write_csv
    write(log, str(out) if out else sys.stdout.buffer)


def calibrate(
    context: typer.Context,
    design: options.Design,
    means: Means = None,
    sd: Sds = None,
    batches: Batches = None,
    units: Units = None,
    other: Others = None,
    drift_profile: Profile = None,
    log: Annotated[
        str | None,
        typer.Option("--log", metavar="LOG", help="Take the means and schedule from a log."),
    ] = None,
    experiments: Experiments = 1000,
    coverage_only: Annotated[
        bool,
        typer.Option("--coverage-only", help="Test only the true value: several times faster."),
    ] = False,
    method: options.Methods = None,
    confidence_level: options.ConfidenceLevel = 0.95,
    arm: options.Arm = None,
    reference: options.Reference = None,
    metric: options.Metrics = None,
    covariate: options.Covariates = None,
    lower_is_better: options.LowerIsBetter = None,
    simultaneous: options.Simultaneous = False,
    simulations: Annotated[
        int, typer.Option(metavar="B", help="Trajectories for each null.")
    ] = 999,
    drift: options.Drift = "auto",
    family: options.Family = "auto",
    seed: options.Seed = 0,
    ray: Annotated[bool, typer.Option("--ray", help="Work on a private Ray.")] = False,
    address: options.Address = None,
    workers: options.Workers = None,
    output_format: options.OutputFormat = Format.TABLE,
    columns: options.Columns = None,
    where: options.Where = None,
    period: options.Period = None,
    timezone: options.Timezone = None,
    dates: options.Dates = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    cumulative: options.Cumulative = None,
    pending: options.Pending = None,
) -> None:
    """Measure how often each method covers the truth under your design."""
    from sbi_ray.calibration import trials
    from sbi_ray.calibration.other_metrics import for_stated_metrics
    from sbi_ray.calibration.profiles import with_profile
    from sbi_ray.fleet.execution.cluster import cluster_cpus
    from sbi_ray.fleet.execution.mapping import ray_map
    from sbi_ray.local import thread_map
    from sbi_ray.report.performance import print_performance
    from sbi_ray.request import split_options
    from sbi_ray.waiting.forecasts import as_flag, of_calibration

    settings, reading = split_options({"method": "envelope,wald"} | options.given(context))
    if log and (means or sd or batches or units):
        raise InputError("--log gives the means and the schedule. Use it, or --means, not both.")
    if log and other:
        raise InputError("--log gives the metrics. Name them with --metric, and leave out --other.")
    logged = None
    if log and drift_profile == "log":
        setup, logged = _fitted(design, log, settings, reading, drifting=True)
    elif log:
        setup, logged = _fitted(design, log, settings, reading)
        setup = with_profile(setup, drift_profile, seed)
    else:
        setup = with_profile(_stated(design, means, sd, batches, units, other), drift_profile, seed)
        settings = for_stated_metrics(settings, setup)

    on_ray, groups = bool(ray or address), len(trials.groups_of(experiments))
    with ExitStack() as stack:
        map_ = stack.enter_context(ray_map(address, workers) if on_ray else thread_map(workers))
        watch = stack.enter_context(watching("Calibrating", bar_at_once=True))
        forecast = of_calibration(
            trials.first_analysis(setup, settings),
            experiments,
            groups,
            as_flag,
            coverage_only=coverage_only,
            workers=workers,
            cluster_cpus=cluster_cpus() if address else None,
            on_ray=on_ray,
            log=logged,
        )
        watch.expect(forecast)
        finished, stopped = count(1), threading.Event()
        stack.callback(stopped.set)

        def by_experiment() -> None:
            if stopped.is_set():  # or Ctrl-C would wait for the rest of each thread's group
                raise CancelledError
            watch(next(finished), experiments)

        # Ray's workers can only hand back a whole group.
        def by_group(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
            for result in map_(function, items):
                watch(next(finished), groups)
                yield result

        scores = trials.calibrate(
            setup,
            settings,
            experiments,
            coverage_only=coverage_only,
            decisions=True,
            map_=by_group if on_ray else map_,
            after_each=None if on_ray else by_experiment,
        )
    print_performance(scores, confidence_level, output_format)


def _fitted(
    design: Path, log: str, settings: "Settings", reading: "ReadOptions", drifting: bool = False
) -> tuple["Setup", "Experiment"]:
    from sbi_ray.calibration.other_metrics import with_logged_metrics
    from sbi_ray.calibration.setups import fitted_setup
    from sbi_ray.designs import load_design
    from sbi_ray.inference.diagnostics import experiment_warnings
    from sbi_ray.inference.fitting.observed import Observed
    from sbi_ray.request import read_log

    loaded = load_design(design)
    with watching("Reading the log"):
        experiment, *others = (one for one, _ in read_log(log, loaded, None, reading))
    if others:
        raise InputError(f"{log}: holds {len(others) + 1} experiments. Give a log of one.")
    say_how_read([experiment])
    observed = Observed.of(experiment, loaded, settings.family)
    for warning in experiment.notes + experiment_warnings(observed):
        say(f"Warning: {experiment.name}: {warning}")
    setup = with_logged_metrics(fitted_setup(observed, drifting), experiment, settings.covariate)
    return setup, experiment

"""The commands that make up experiments from known means."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from sbi_ray.cli import options
from sbi_ray.cli.terminal import Format, say, say_how_read
from sbi_ray.errors import InputError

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
Delay = Annotated[
    list[str] | None,
    typer.Option(
        metavar="SHARES",
        help="Make successes arrive late: the shares that come in their own batch, the next and so "
        "on, such as 0.5,0.3,0.2. Give it once, or for each arm.",
        show_default=False,
    ),
]
Experiments = Annotated[int, typer.Option(min=1, max=10**6, metavar="N", help="How many.")]


def simulate(
    design: options.Design,
    means: Means = None,
    sd: Sds = None,
    batches: Batches = None,
    units: Units = None,
    other: Others = None,
    drift_profile: Profile = None,
    delay: Delay = None,
    experiments: Experiments = 1,
    seed: options.Seed = 0,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A new .csv or .parquet.", show_default="standard output"
        ),
    ] = None,
) -> None:
    """Write the log of made-up experiments, from a design and true means.

    \b
    Example:
      sbi-ray simulate --design design.toml --means 0.3,0.4 --batches 8x200
    """
    from pyarrow import csv, parquet

    from sbi_ray.api.work.simulating import made_up_log
    from sbi_ray.calibration.delays import with_delays
    from sbi_ray.calibration.profiles import with_profile
    from sbi_ray.calibration.stating import setup_of
    from sbi_ray.waiting.audience import COMMAND_LINE

    if out and (out.exists() or out.suffix not in (".csv", ".parquet")):
        raise InputError(f"--out {out}: give the name of a new .csv or .parquet file.")
    stated = setup_of(design, means, sd, batches, units, options.as_typed(other))
    setup = with_delays(with_profile(stated, drift_profile, seed), delay)
    log = made_up_log(setup, seed, experiments, COMMAND_LINE)
    write = parquet.write_table if out and out.suffix == ".parquet" else csv.write_csv
    # Opened here, as Arrow refuses a path that the locale could not decode.
    with out.open("wb") if out else nullcontext(sys.stdout.buffer) as file:
        write(log, file)


@options.with_reading_flags(settings_after="reference")
def calibrate(
    context: typer.Context,
    design: options.Design,
    means: Means = None,
    sd: Sds = None,
    batches: Batches = None,
    units: Units = None,
    other: Others = None,
    drift_profile: Profile = None,
    delay: Delay = None,
    log: Annotated[
        str | None,
        typer.Option("--log", metavar="LOG", help="Take the means and schedule from a log."),
    ] = None,
    experiments: Experiments = 1000,
    coverage_only: Annotated[
        bool,
        typer.Option("--coverage-only", help="Test only the true value: several times faster."),
    ] = False,
    method: Annotated[list[str] | None, options.methods("envelope,wald")] = None,
    confidence_level: options.ConfidenceLevel = 0.95,
    arm: options.Arm = None,
    reference: options.Reference = None,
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
    **reading: object,
) -> None:
    """Measure how often each method covers the truth under your design.

    \b
    Example:
      sbi-ray calibrate --design design.toml --means 0.3,0.3 --batches 8x200
    """
    from sbi_ray.api.work.calibrating import scores_of, study_of
    from sbi_ray.fleet.execution.mapping import Compute
    from sbi_ray.report.performance import print_performance
    from sbi_ray.waiting.audience import COMMAND_LINE

    study = study_of(
        design,
        options.given(context),
        COMMAND_LINE,
        means=means,
        sd=sd,
        batches=batches,
        units=units,
        other=options.as_typed(other),
        drift_profile=drift_profile,
        log=log or None,
        delay=delay or None,
    )
    if study.logged:
        say_how_read([(study.logged.name, study.logged.reading)])
        for warning in study.warnings:
            say(f"Warning: {study.logged.name}: {warning.text}")
    compute = Compute(workers, address, ray)
    scores = scores_of(study, experiments, COMMAND_LINE, compute, coverage_only=coverage_only)
    print_performance(scores, confidence_level, output_format)

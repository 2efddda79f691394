"""The command that compares designs before the experiment."""

from pathlib import Path
from typing import Annotated

import typer

from sbi_ray.cli import options
from sbi_ray.cli.studies import Batches, Profile, Sds, Units
from sbi_ray.cli.terminal import Format, say_how_read


@options.with_reading_flags()
def plan(
    context: typer.Context,
    design: Annotated[
        list[Path], typer.Option(metavar="DESIGN.toml", help="A candidate design; repeatable.")
    ],
    means: Annotated[
        str | None, typer.Option(metavar="M1,M2,...", help="The arms' supposed means.")
    ] = None,
    sd: Sds = None,
    batches: Batches = None,
    units: Units = None,
    log: Annotated[
        str | None,
        typer.Option("--log", metavar="LOG", help="Take the means, and the traffic, from a log."),
    ] = None,
    drift_profile: Profile = None,
    power: Annotated[
        float | None,
        typer.Option(metavar="CHANCE", help="Find how long each design needs for this, say 0.8."),
    ] = None,
    nightly: Annotated[
        bool,
        typer.Option("--nightly", help="Look after each batch, and stop at a clear difference."),
    ] = False,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="ARM",
            help="Compare the best arm with this one.",
            show_default="the control, or the first",
        ),
    ] = None,
    confidence_level: options.ConfidenceLevel = 0.95,
    simultaneous: options.Simultaneous = False,
    drift: options.Drift = "auto",
    family: options.Family = "auto",
    experiments: Annotated[
        int, typer.Option(metavar="N", help="How many to make up for each design.")
    ] = 1000,
    seed: options.Seed = 0,
    ray: Annotated[bool, typer.Option("--ray", help="Work on a private Ray.")] = False,
    address: options.Address = None,
    workers: options.Workers = None,
    output_format: options.OutputFormat = Format.TABLE,
    report: options.Report = None,
    **reading: object,
) -> None:
    """Compare designs with an even split, by power and by reward lost, before the experiment.

    \b
    Example:
      sbi-ray plan --design design.toml --means 0.1,0.12 --batches 14x1000
    """
    from sbi_ray.api.work.planning import findings_of
    from sbi_ray.calibration.stating import batch_sizes, numbers
    from sbi_ray.fleet.execution.mapping import Compute
    from sbi_ray.planner.asking import study_of
    from sbi_ray.report.plan_wording import account_of
    from sbi_ray.report.plans import plan_page, print_plan
    from sbi_ray.waiting.audience import COMMAND_LINE

    options.check_report(report)
    with COMMAND_LINE.watching("Reading the log", usually_brief=True):
        study = study_of(
            design,
            means=numbers("--means", means),
            sds=numbers("--sd", sd),
            batches=batch_sizes(batches),
            units=units,
            log=log,
            profile=drift_profile,
            power=power,
            nightly=nightly,
            experiments=experiments,
            options=options.given(context),
        )
    if study.supposition.log:
        say_how_read([(study.supposition.log.name, study.supposition.log.reading)])
    findings = findings_of(study, COMMAND_LINE, Compute(workers, address, ray))
    rows, account = [finding.row for finding in findings], account_of(study, findings)
    print_plan(rows, account, output_format)
    if report:
        report.write_text(plan_page(study, rows, account), encoding="utf-8", errors="replace")

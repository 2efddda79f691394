"""The command for one log on one machine."""

from pathlib import Path
from typing import Annotated

import typer

from sbi_ray.cli import options
from sbi_ray.cli.terminal import Format, say_how_read


@options.with_reading_flags(settings_after="reference")
def analyze(
    context: typer.Context,
    log: Annotated[
        str,
        typer.Argument(
            metavar="LOG", help="A file, a folder, a quoted glob, or - for standard input."
        ),
    ],
    design: Annotated[
        Path | None,
        typer.Option(metavar="DESIGN.toml", help=options.DESIGN_HELP, show_default="unknown"),
    ] = None,
    method: options.Methods = None,
    confidence_level: options.ConfidenceLevel = 0.95,
    arm: options.Arm = None,
    reference: options.Reference = None,
    lower_is_better: options.LowerIsBetter = None,
    simultaneous: options.Simultaneous = False,
    interim: Annotated[
        bool | None,
        typer.Option(
            "--interim/--final",
            help="Whether the experiment is still running.",
            show_default="by the design's plan",
        ),
    ] = None,
    simulations: options.Simulations = None,
    grid: Annotated[
        str | None,
        typer.Option(metavar="LO:HI:G", help="Test exactly these nulls.", show_default="a search"),
    ] = None,
    drift: options.Drift = "auto",
    family: options.Family = "auto",
    bias: Annotated[
        str, typer.Option(metavar="TERM", help="For optimism: loglog, log, none or a constant.")
    ] = "loglog",
    scale_bias: Annotated[
        bool, typer.Option("--scale-bias", help="For optimism: multiply the bias by the arm's sd.")
    ] = False,
    seed: options.Seed = 0,
    name: Annotated[
        str | None,
        typer.Option(metavar="ID", help="The experiment's id.", show_default="the file's stem"),
    ] = None,
    workers: options.Workers = None,
    output_format: options.OutputFormat = Format.TABLE,
    report: options.Report = None,
    **reading: object,
) -> None:
    """Give intervals for the experiments in one log, without Ray.

    \b
    Example:
      sbi-ray analyze log.csv --design design.toml --reference control
    """
    from sbi_ray.api.work.analysing import read_request, result_of
    from sbi_ray.report.console import print_intervals
    from sbi_ray.report.outline import outlines
    from sbi_ray.waiting.audience import COMMAND_LINE

    options.check_report(report)
    request = read_request(
        log, design, options.as_typed(name), options.given(context), workers, COMMAND_LINE
    )
    say_how_read((one.experiment.name, one.experiment.reading) for one in request.analyses)
    result = result_of(request, workers, COMMAND_LINE)
    print_intervals(result, outlines(request), output_format)
    if report:
        report.write_text(result.to_html(), encoding="utf-8", errors="replace")

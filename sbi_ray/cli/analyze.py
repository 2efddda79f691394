"""The command for one log on one machine."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sbi_ray.cli import options
from sbi_ray.cli.terminal import VerdictFormat, say, say_how_read

if TYPE_CHECKING:
    from sbi_ray.inference.analysis import Analysis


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
    stopped: Annotated[
        bool, typer.Option("--stopped", help="It was watched, and then ended early.")
    ] = False,
    planned_end: Annotated[
        str | None, typer.Option(metavar="DATE", help="Its last planned day, as 2025-01-31.")
    ] = None,
    margin: Annotated[
        list[str] | None,
        typer.Option(
            metavar="METRIC=2%",
            help="The largest loss that a guardrail may suffer; repeatable.",
            show_default=False,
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
    output_format: options.VerdictsFormat = VerdictFormat.TABLE,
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
    from sbi_ray.report.wording import listed
    from sbi_ray.waiting.audience import COMMAND_LINE

    options.check_report(report)
    request = read_request(
        log, design, options.as_typed(name), options.given(context), workers, COMMAND_LINE
    )
    say_how_read((one.experiment.name, one.experiment.reading) for one in request.analyses)
    result = result_of(request, workers, COMMAND_LINE)
    print_intervals(result, outlines(request), output_format)
    if live := [one.experiment.name for one in request.analyses if _may_be_running(one)]:
        say(
            f"Note: {listed(live)}: the log ends about now. If the experiment is still running, "
            "give --interim, as an ordinary interval holds for only one look."
        )
    if report:
        report.write_text(result.to_html(), encoding="utf-8", errors="replace")


def _may_be_running(analysis: "Analysis") -> bool:
    """The one place where `analyze` looks at the clock, and it changes no result."""
    from sbi_ray.inference.model.timetable import recent_until

    settings = analysis.settings
    is_told = settings.interim is not None or settings.stopped or settings.planned_end
    is_recent = time.time() < (recent_until(analysis.experiment) or 0)
    return is_recent and not (is_told or analysis.design.is_planned)

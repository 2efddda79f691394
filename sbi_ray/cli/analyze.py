"""The command for one log on one machine."""

from pathlib import Path
from typing import Annotated

import typer

from sbi_ray.cli import options
from sbi_ray.cli.terminal import Format, progress


def analyze(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="Unit rows, or totals per batch.")],
    design: options.Design,
    method: options.Method = None,
    confidence_level: options.ConfidenceLevel = 0.95,
    arm: options.Arm = None,
    reference: options.Reference = None,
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
    family: options.Family = "auto",
    bias: Annotated[
        str, typer.Option(metavar="TERM", help="For optimism: loglog, log, none or a constant.")
    ] = "loglog",
    scale_bias: Annotated[
        bool, typer.Option("--scale-bias", help="For optimism: multiply the bias by the arm's sd.")
    ] = False,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    output_format: options.OutputFormat = Format.TABLE,
) -> None:
    """Give intervals for the experiments in one log, without Ray."""
    from sbi_ray.api import Result, prepare
    from sbi_ray.local import complete_all
    from sbi_ray.report.tables import print_intervals

    with progress("Analysing") as update:
        analyses = prepare(
            log,
            design,
            None,
            method=method,
            confidence_level=confidence_level,
            arm=arm,
            reference=reference,
            simulations=simulations,
            simultaneous=simultaneous,
            interim=interim,
            grid=grid,
            family=family,
            bias=bias,
            scale_bias=scale_bias,
            seed=seed,
        )
        result = Result(analyses, complete_all(analyses, workers, update))
    print_intervals(list(result), output_format)

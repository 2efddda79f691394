"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from sbi_ray.cli.terminal import Format

Design = Annotated[
    Path, typer.Option(metavar="DESIGN.toml", help="How units were assigned to arms.")
]
Method = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME",
        help="envelope, optimism, wald, aipw_constant, aipw_two_point, bernstein_sequence or "
        "asymptotic_sequence. Repeat it, or use commas, to compare them.",
        show_default="envelope",
    ),
]
ConfidenceLevel = Annotated[float, typer.Option(metavar="LEVEL", help="Such as 0.9.")]
Simulations = Annotated[
    int | None,
    typer.Option(
        metavar="B",
        help="Trajectories for each null that decides an end.",
        show_default="enough for an error under 2% of the width",
    ),
]
Arm = Annotated[
    list[str] | None,
    typer.Option("--arm", metavar="ARM", help="Only this arm; repeatable.", show_default="all"),
]
Reference = Annotated[
    str | None, typer.Option(metavar="ARM", help="Add each arm's difference from this one.")
]
Family = Annotated[
    str, typer.Option(metavar="NAME", help="auto, bernoulli, gaussian, zero_inflated or resampled.")
]
Simultaneous = Annotated[
    bool, typer.Option("--simultaneous", help="Make the level hold for all targets together.")
]
Seed = Annotated[
    int, typer.Option(min=0, metavar="N", help="The same seed gives the same numbers.")
]
OutputFormat = Annotated[Format, typer.Option("--format", help="How to print the results.")]
Address = Annotated[
    str | None, typer.Option(metavar="RAY_ADDRESS", help="Join a Ray cluster: HOST:PORT or auto.")
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=10_000, metavar="N", help="CPUs to use.", show_default="all"),
]

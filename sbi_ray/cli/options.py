"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sbi_ray.cli.terminal import Format
from sbi_ray.errors import InputError

# Written out, as finding them would make --help wait for NumPy and Numba.
POLICIES = (
    *("uniform", "fixed", "thompson", "greedy", "ucb", "explore_then_commit", "top_two"),
    *("exploration_sampling", "control_augmented", "play_the_winner", "growthbook", "phases"),
    *("custom", "unknown"),
)
POLICIES_HELP = (
    'A design is a TOML file with a line such as policy = "thompson". The policies are '
    f"{', '.join(POLICIES[:-1])} and {POLICIES[-1]}."
)
DESIGN_HELP = f"How units were assigned to arms. {POLICIES_HELP}"

Design = Annotated[Path, typer.Option(metavar="DESIGN.toml", help=DESIGN_HELP)]


def methods(default: str) -> Any:
    return typer.Option(
        metavar="NAME",
        help="envelope, optimism, wald, batched_ols, aipw_constant, aipw_two_point, "
        "bernstein_sequence or asymptotic_sequence. Repeat it, or use commas, to compare them.",
        show_default=default,
    )


Methods = Annotated[list[str] | None, methods("envelope")]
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
Drift = Annotated[
    str,
    typer.Option(
        metavar="WHEN",
        help="auto, adjust or none: when to allow for means that move over time.",
    ),
]
Metrics = Annotated[
    list[str] | None,
    typer.Option(
        "--metric",
        metavar="COLUMN",
        help="Another metric, or a ratio as NAME=NUMERATOR/DENOMINATOR; repeatable.",
        show_default=False,
    ),
]
Covariates = Annotated[
    list[str] | None,
    typer.Option(
        "--covariate",
        metavar="COLUMN",
        help="A number from before assignment, to narrow the intervals (CUPED); repeatable.",
        show_default=False,
    ),
]
LowerIsBetter = Annotated[
    list[str] | None,
    typer.Option(
        metavar="METRIC", help="A metric that should be low; repeatable.", show_default=False
    ),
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
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Also write a report that works offline.")
]


def _reading(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=help, rich_help_panel="Reading the log", show_default=False
    )


Columns = Annotated[
    list[str] | None,
    _reading(
        "--column", metavar="ROLE=NAME", help="Such as arm=bucket or unit=user_id; repeatable."
    ),
]
Where = Annotated[
    list[str] | None,
    _reading(metavar="COLUMN=VALUE", help="Keep only such rows, or with != the rest; repeatable."),
]
Period = Annotated[
    str | None, _reading(metavar="LENGTH", help="Cut timestamps into batches: hour, day, week, 6h.")
]
Timezone = Annotated[
    str | None, _reading(metavar="ZONE", help="Where days begin; UTC if not given.")
]
Dates = Annotated[str | None, _reading(metavar="ORDER", help="day-first or month-first.")]
Decimal = Annotated[str | None, _reading(metavar="MARK", help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, _reading(metavar="NAME", help="Such as cp1252.")]
Sheet = Annotated[str | None, _reading(metavar="NAME", help="A workbook's sheet.")]
Cumulative = Annotated[
    bool | None, _reading("--cumulative/--per-batch", help="Whether totals run on from the start.")
]
Pending = Annotated[
    str | None, _reading(metavar="ACTION", help="For outcomes not yet known: refuse, or drop.")
]


def given(context: typer.Context) -> dict[str, Any]:
    """Those of the command's options that are settings or reading options."""
    from sbi_ray.request import OPTIONS

    return {k: v for k, v in context.params.items() if k in OPTIONS and v not in ((), [])}


def check_report(path: Path | None) -> None:
    """Before the work, so that none is wasted, and no log is overwritten by a slip."""
    if path and (path.suffix.lower() not in (".html", ".htm") or not path.parent.is_dir()):
        raise InputError(
            f"--report {path}: give a name that ends in .html, in a folder that exists."
        )

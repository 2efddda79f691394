"""Options that several commands share."""

from collections.abc import Callable
from contextlib import suppress
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from sbi_ray.cli.terminal import Format, VerdictFormat
from sbi_ray.errors import InputError
from sbi_ray.read_options import FLAGS

Command = TypeVar("Command", bound=Callable[..., None])

# Written out, as finding them would make --help wait for NumPy and Numba.
POLICIES = (
    *("uniform", "fixed", "thompson", "greedy", "ucb", "explore_then_commit", "top_two"),
    *("exploration_sampling", "control_augmented", "play_the_winner", "growthbook", "phases"),
    *("custom", "unknown"),
)
POLICIES_HELP = (
    'A design is a TOML file with a line such as policy = "thompson", or just that name, as in '
    "--design uniform. The policies are "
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
VerdictsFormat = Annotated[
    VerdictFormat, typer.Option("--format", help="How to print the results; markdown is a summary.")
]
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


def with_reading_flags(settings_after: str | None = None) -> Callable[[Command], Command]:
    """Give a command the flags that `sbi_ray.read_options` declares, in place of its `**reading`.

    Typer makes a flag of each parameter in a command's signature, so they are added to that.
    Those that are settings too, such as --metric, follow the parameter `settings_after` in the
    help. Without it, the command does not take them.
    """

    def decorate(command: Command) -> Command:
        *named, _reading = signature(command).parameters.values()
        parameters = []
        for parameter in named:
            parameters.append(parameter)
            if parameter.name == settings_after:
                parameters += [_parameter(name) for name in FLAGS if FLAGS[name].is_setting]
        parameters += [_parameter(name) for name in FLAGS if not FLAGS[name].is_setting]
        command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        return command

    return decorate


def _parameter(name: str) -> Parameter:
    """A reading option as Typer wants it. Its default is None, which stands for "not given"."""
    flag = FLAGS[name]
    value_type: Any = list[str] if flag.repeatable else str if flag.metavar else bool
    option = typer.Option(
        flag.name,
        metavar=flag.metavar,
        help=flag.help,
        rich_help_panel=None if flag.is_setting else "Reading the log",
        show_default=False,
    )
    annotation = Annotated[value_type | None, option]
    return Parameter(name, Parameter.POSITIONAL_OR_KEYWORD, default=None, annotation=annotation)


def given(context: typer.Context) -> dict[str, Any]:
    """Those of the command's options that are settings or reading options."""
    from sbi_ray.request import OPTIONS

    return {
        name: as_typed(value)
        for name, value in context.params.items()
        if name in OPTIONS and value not in ((), [])
    }


def as_typed(value: Any) -> Any:
    """An option's value, with the bytes that the locale could not decode read as UTF-8.

    In an ASCII locale Python keeps such bytes as surrogates, which match no name in a log. Paths
    must not come here, as they need those surrogates to be opened.
    """
    if isinstance(value, list | tuple):
        return [as_typed(item) for item in value]
    if isinstance(value, str):
        with suppress(UnicodeError):
            return value.encode("utf-8", "surrogateescape").decode("utf-8")
    return value


def check_report(path: Path | None) -> None:
    """Before the work, so that none is wasted, and no log is overwritten by a slip."""
    if path and (path.suffix.lower() not in (".html", ".htm") or not path.parent.is_dir()):
        raise InputError(
            f"--report {path}: give a name that ends in .html, in a folder that exists."
        )

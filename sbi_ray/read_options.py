"""The options for reading a log, each declared once: its name, type, default and flag.

Everything else is made from `DeclaredOptions`. `logs.options.ReadOptions` inherits its fields and
checks their values, which gives the manifest's keys and the Python functions' keywords. `FLAGS`
gives the flags of `analyze`, `calibrate` and `plan`, and the command that a report quotes.

This module is outside `logs/`, and imports only the standard library, so that `--help` does not
wait for Pydantic and Arrow.
"""

from dataclasses import dataclass
from typing import Annotated, Literal


@dataclass(frozen=True)
class Flag:
    """How an option is typed on the command line, and what `--help` says of it."""

    name: str  # for a switch, "--on/--off"
    metavar: str | None  # None for a switch; other flags give text, which `ReadOptions` converts
    help: str
    repeatable: bool = False
    # It also changes what is asked of the log, so `inference.settings.Settings` has it too.
    is_setting: bool = False


class DeclaredOptions:
    """How to read a log. What is None is detected, and refused if the log leaves it in doubt."""

    # Each role's column, or "" if there is no such column.
    columns: Annotated[
        dict[str, str],
        Flag(
            "--column",
            "ROLE=NAME",
            "Such as arm=bucket or unit=user_id; repeatable.",
            repeatable=True,
        ),
    ] = {}  # noqa: RUF012 (Pydantic copies it for each instance)
    where: Annotated[
        tuple[str, ...],
        Flag(
            "--where",
            "COLUMN=VALUE",
            "Keep only such rows, or with != the rest; repeatable.",
            repeatable=True,
        ),
    ] = ()
    period: Annotated[
        str | None, Flag("--period", "LENGTH", "Cut timestamps into batches: hour, day, week, 6h.")
    ] = None
    timezone: Annotated[str, Flag("--timezone", "ZONE", "Where days begin; UTC if not given.")] = (
        "UTC"
    )
    dates: Annotated[
        Literal["day-first", "month-first"] | None,
        Flag("--dates", "ORDER", "day-first or month-first."),
    ] = None
    decimal: Annotated[
        Literal[".", ","] | None, Flag("--decimal", "MARK", "The decimal mark: . or ,")
    ] = None
    encoding: Annotated[str | None, Flag("--encoding", "NAME", "Such as cp1252.")] = None
    sheet: Annotated[str | None, Flag("--sheet", "NAME", "A workbook's sheet.")] = None
    cumulative: Annotated[
        bool | None, Flag("--cumulative/--per-batch", None, "Whether totals run on from the start.")
    ] = None
    pending: Annotated[
        Literal["refuse", "drop"],
        Flag("--pending", "ACTION", "For outcomes not yet known: refuse, or drop."),
    ] = "refuse"
    cluster: Annotated[
        str | None, Flag("--cluster", "COLUMN", "Rows that share its value were assigned together.")
    ] = None
    by: Annotated[
        str | None, Flag("--by", "COLUMN", "Also give each segment's rows, such as each device's.")
    ] = None
    events: Annotated[
        str | None, Flag("--events", "FILE.toml", "Metrics to work out from tables of events.")
    ] = None
    matures_after: Annotated[
        str | None,
        Flag(
            "--matures-after", "LENGTH", "How long outcomes take to arrive: 7d, or 3 batches as 3."
        ),
    ] = None
    as_of: Annotated[
        str | None, Flag("--as-of", "TIME", "The data is complete up to then, as 2025-01-31T06:00.")
    ] = None
    period_start: Annotated[
        str | None, Flag("--period-start", "TIME", "When one batch of --period began.")
    ] = None
    updates: Annotated[
        str | None, Flag("--updates", "FILE", "When each batch began: a time on each line.")
    ] = None
    database: Annotated[
        str | None,
        Flag("--database", "URL", "The log is a query of this database, or a .sql file."),
    ] = None
    metric: Annotated[
        tuple[str, ...],
        Flag(
            "--metric",
            "COLUMN",
            "Another metric, or a ratio as NAME=NUMERATOR/DENOMINATOR; repeatable.",
            repeatable=True,
            is_setting=True,
        ),
    ] = ()
    covariate: Annotated[
        tuple[str, ...],
        Flag(
            "--covariate",
            "COLUMN",
            "A number from before assignment, to narrow the intervals (CUPED); repeatable.",
            repeatable=True,
            is_setting=True,
        ),
    ] = ()


# By the option's name, in the order of `--help`.
FLAGS: dict[str, Flag] = {
    option: annotated.__metadata__[0]
    for option, annotated in DeclaredOptions.__annotations__.items()
}

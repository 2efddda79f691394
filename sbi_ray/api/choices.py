"""The options that the public functions share."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from inspect import signature
from os import PathLike
from typing import Any, Literal, TypeAlias, TypedDict

from sbi_ray.errors import InputError
from sbi_ray.inference.settings import MethodName
from sbi_ray.request import OPTIONS
from sbi_ray.validation import suggestion

# `str` is for several names with commas between.
Methods: TypeAlias = MethodName | Sequence[MethodName] | str
TestMethod: TypeAlias = Literal["envelope", "optimism", "batched_ols"]
FamilyName: TypeAlias = Literal["auto", "bernoulli", "gaussian", "zero_inflated", "resampled"]
Bias: TypeAlias = Literal["loglog", "log", "none"] | float
Names: TypeAlias = str | Sequence[str]


class Reading(TypedDict, total=False):
    """How to read a log, where it cannot be told from the log itself.

    These are the keywords of `sbi_ray.read_options`, written out because editors and type
    checkers do not run code. A test holds the two together.
    """

    columns: Mapping[str, str]
    where: Names
    period: str
    timezone: str
    dates: Literal["day-first", "month-first"]
    decimal: Literal[".", ","]
    encoding: str
    sheet: str
    cumulative: bool
    pending: Literal["refuse", "drop"]
    cluster: str
    by: str
    events: str | PathLike[str]
    matures_after: str | int | timedelta
    as_of: str | date
    period_start: str | date
    updates: str | PathLike[str]
    database: str


def options_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The settings and reading options among a public function's arguments, given its `locals()`.

    All of its `**reading` is kept, so that a misspelt keyword is refused and not ignored.
    """
    named = {name: value for name, value in arguments.items() if name in OPTIONS}
    return {**named, **arguments["reading"]}


def refuse_unknown(function: Callable[..., object], reading: Mapping[str, object]) -> None:
    """`reading` catches every keyword that the function does not name, misspelt ones too."""
    for unknown in reading.keys() - Reading.__annotations__:
        known = {*signature(function).parameters, *Reading.__annotations__} - {"reading"}
        raise InputError(f"options: unknown setting {unknown!r}. {suggestion(unknown, known)}")

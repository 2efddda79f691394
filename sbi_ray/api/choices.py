"""The options that the public functions share."""

from collections.abc import Callable, Mapping, Sequence
from inspect import signature
from typing import Literal, TypeAlias, TypedDict

from sbi_ray.errors import InputError
from sbi_ray.inference.settings import MethodName
from sbi_ray.validation import suggestion

# `str` is for several names with commas between.
Methods: TypeAlias = MethodName | Sequence[MethodName] | str
TestMethod: TypeAlias = Literal["envelope", "optimism", "batched_ols"]
FamilyName: TypeAlias = Literal["auto", "bernoulli", "gaussian", "zero_inflated", "resampled"]
Bias: TypeAlias = Literal["loglog", "log", "none"] | float
Names: TypeAlias = str | Sequence[str]


class Reading(TypedDict, total=False):
    """How to read a log, where it cannot be told from the log itself."""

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


def refuse_unknown(function: Callable[..., object], reading: Mapping[str, object]) -> None:
    """`reading` catches every keyword that the function does not name, misspelt ones too."""
    for unknown in reading.keys() - Reading.__annotations__:
        known = {*signature(function).parameters, *Reading.__annotations__} - {"reading"}
        raise InputError(f"options: unknown setting {unknown!r}. {suggestion(unknown, known)}")

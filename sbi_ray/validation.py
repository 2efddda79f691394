"""Reading settings that people type, with messages that say what to change."""

import difflib
import math
import tomllib
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from sbi_ray.errors import InputError


class Model(BaseModel):
    """A frozen group of settings that refuses unknown names."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


M = TypeVar("M", bound=Model)


def suggestion(name: object, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the closest known one, or else the choices."""
    choices = sorted(known)
    close = difflib.get_close_matches(str(name), choices, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    more = ", ..." if len(choices) > 30 else ""
    return f"Choose from {', '.join(map(repr, choices[:30]))}{more}."


def validate(model: type[M], values: Mapping[str, Any], source: str) -> M:
    """Build `model`, or raise an InputError that names `source` and the first bad setting."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        problem = error.errors()[0]
        message = problem["msg"].removeprefix("Value error, ").rstrip(".").replace("tuple", "list")
        message = message[0].lower() + message[1:] + ("" if message.endswith("?") else ".")
        name = problem["loc"][0] if problem["loc"] else None
        if problem["type"] == "extra_forbidden":
            message = f"unknown setting {name!r}. {suggestion(name, model.model_fields)}"
        elif problem["type"] == "missing":
            message = f"the setting {name!r} is missing. Add it."
        elif name is not None:
            message = f"{name} = {problem['input']!r}: {message}"
        raise InputError(f"{source}: {message}") from None


def share_of(model: type[Model], values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a flat group of settings that are given, and belong to `model`."""
    return {k: v for k, v in values.items() if k in model.model_fields and v is not None}


def refuse_unknown(names: Iterable[str], models: Iterable[type[Model]], source: str) -> None:
    known = {name for model in models for name in model.model_fields}
    for name in names:
        if name not in known:
            raise InputError(f"{source}: unknown setting {name!r}. {suggestion(name, known)}")


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """A float such as 1e4 will do."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most and abs(value) < math.inf and value % 1 == 0):
        limits = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} = {value!r}: give a whole number {limits}.")
    return int(value)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}. Correct that line.") from None

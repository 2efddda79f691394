"""The design file and the command that reproduce a result."""

import json
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from sbi_ray.inference.settings import Settings
from sbi_ray.logs import ReadOptions

_ALWAYS_SHOWN = ("method", "confidence_level", "seed")
_SWITCHED_OFF = {"interim": "--final", "cumulative": "--per-batch"}


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_toml(key)} = {_toml(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)


def design_file(design: Mapping[str, Any]) -> str:
    return "\n".join(f"{key} = {_toml(value)}" for key, value in design.items())


def _flags(name: str, value: Any) -> Iterator[str]:
    flag = "--" + name.replace("_", "-")
    if isinstance(value, bool):
        yield flag if value else _SWITCHED_OFF[name]
    elif name == "grid":
        yield f"{flag}={':'.join(map(str, value))}"
    elif name == "columns":
        yield from (f"--column={role}={column}" for role, column in value.items())
    else:
        yield from (f"{flag}={one}" for one in (value if isinstance(value, list) else [value]))


def command(log: str, name: str, options: Mapping[str, Any]) -> str:
    """`options` are settings and reading options, as JSON would hold them."""
    defaults = Settings().model_dump(mode="json") | ReadOptions().model_dump(mode="json")
    chosen = {k: v for k, v in options.items() if k in _ALWAYS_SHOWN or v != defaults.get(k)}
    flags = (flag for key, value in chosen.items() for flag in _flags(key, value))
    start = shlex.join(["sbi-ray", "analyze", log, "--design", "design.toml"])
    return " \\\n    ".join([start, *map(shlex.quote, [f"--name={name}", *flags])])

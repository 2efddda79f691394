"""The design file and the command that reproduce a result."""

import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any

from sbi_ray.inference.settings import Settings
from sbi_ray.logs import ReadOptions
from sbi_ray.read_options import FLAGS

SOME_LOG = "LOG"
_MOST_CHOICES = 20
_ALWAYS_SHOWN = ("method", "confidence_level", "seed")
# The flags that need not be their option's name with hyphens. A switch has two, for on and off.
_FLAG_NAMES = {"interim": "--interim/--final"} | {name: flag.name for name, flag in FLAGS.items()}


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
    """The words that give an option this value on the command line."""
    flag, _, flag_for_off = _FLAG_NAMES.get(name, "--" + name.replace("_", "-")).partition("/")
    if isinstance(value, bool):
        yield flag if value else flag_for_off
    elif name == "grid":
        yield f"{flag}={':'.join(map(str, value))}"
    elif name == "margin":
        yield from (f"{flag}={metric}={100 * loss:.12g}%" for metric, loss in value.items())
    elif isinstance(value, Mapping):
        yield from (f"{flag}={key}={item}" for key, item in value.items())
    else:
        yield from (f"{flag}={one}" for one in (value if isinstance(value, list) else [value]))


@cache
def _defaults() -> dict[str, Any]:
    return Settings().model_dump(mode="json") | ReadOptions().model_dump(mode="json")


def command(log: str, name: str | None, options: Mapping[str, Any]) -> str:
    """`options` are settings and reading options, as JSON would hold them."""
    defaults = _defaults()
    chosen = {k: v for k, v in options.items() if k in _ALWAYS_SHOWN or v != defaults.get(k)}
    flags = (flag for key, value in chosen.items() for flag in _flags(key, value))
    start = shlex.join(["sbi-ray", "analyze", _as_argument(log), "--design", "design.toml"])
    named = [] if name is None else [f"--name={name}"]
    return " \\\n    ".join([start, *map(shlex.quote, [*named, *flags])])


def _as_argument(log: str) -> str:
    return f"./{log}" if log.startswith("-") and log != "-" else log


def one_of(logs_by_command: Mapping[str, Sequence[str]]) -> str:
    """The only command there can be, or else comments that give the choice."""
    if len(logs_by_command) == 1:
        return next(iter(logs_by_command))
    lines = [
        "This run did not record which entry of its manifest each experiment came from, and",
        "the entries read their logs differently. Use the command for this experiment's entry.",
    ]
    for candidate, logs in islice(logs_by_command.items(), _MOST_CHOICES):
        shown = ", ".join(map(_toml, logs[:_MOST_CHOICES])) + ", ..." * (len(logs) > _MOST_CHOICES)
        lines += ["", f"If log = {shown}:", *candidate.split("\n")]
    if len(logs_by_command) > _MOST_CHOICES:
        lines += ["", "The other entries' options are under sources in run.json."]
    return "\n".join(f"# {line}".rstrip() for line in lines)

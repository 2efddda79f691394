"""A setup as its user states it: in the command line's text, or in Python's numbers."""

import os
from collections.abc import Iterable, Mapping, Set
from typing import Any, TypeAlias

from sbi_ray.calibration.other_metrics import with_stated_metrics
from sbi_ray.calibration.setups import stated_setup
from sbi_ray.designs import load_design
from sbi_ray.errors import InputError
from sbi_ray.simulation.made_up import Setup
from sbi_ray.validation import whole_number

MOST_EXPERIMENTS = 10**6

Numbers: TypeAlias = str | float | Iterable[float]
Sizes: TypeAlias = str | Iterable[int]


def setup_of(
    design: Mapping[str, Any] | str | os.PathLike[str],
    means: Numbers | None,
    sd: Numbers | None,
    batches: Sizes | None,
    units: int | None,
    other: str | Iterable[str] | None,
) -> Setup:
    if not (true_means := numbers("--means", means)):
        raise InputError("the arms' true means are missing. Add --means, as in --means 0.1,0.12.")
    setup = stated_setup(
        load_design(design),
        true_means,
        batches=batch_sizes(batches),
        units=None if units is None else whole_number("units", units, least=1),
        sds=numbers("--sd", sd),
    )
    return with_stated_metrics(setup, [str(text) for text in _items(other)])


def numbers(option: str, given: Numbers | None) -> list[float]:
    parts = given.split(",") if isinstance(given, str) and given else _items(given)
    try:
        return [float(part) for part in parts]
    except (TypeError, ValueError):
        remedy = "write numbers with commas between" if isinstance(given, str) else "give a list"
        raise InputError(f"{option} {given!r}: {remedy}, such as {_example(given)}.") from None


def batch_sizes(given: Sizes | None) -> list[int]:
    if given is None or isinstance(given, str):
        return _written_sizes(given)
    if not _is_list(given):  # a lone number could be a size or a count
        raise InputError(
            f'batches = {given!r}: give each batch\'s size, as in [200, 100, 100] or "14x5000".'
        )
    return [whole_number("a size in batches", size, least=1) for size in given]


def profile_text(given: Numbers | None) -> str | None:
    """A drift profile as the command line writes it."""
    if given is None or isinstance(given, str):
        return given
    return ",".join(map(repr, numbers("--drift-profile", given)))


def _written_sizes(text: str | None) -> list[int]:
    sizes = []
    for part in text.split(",") if text else []:
        times, _, size = part.strip().rpartition("x")
        if not (size.isdecimal() and (times or "1").isdecimal() and len(times) <= 7):
            raise InputError(f"--batches {text!r}: write sizes such as 200,100,100 or 14x5000.")
        sizes += [int(size)] * int(times or 1)
    return sizes


def _example(given: object) -> str:
    return "0.1,0.12" if isinstance(given, str) else "[0.1, 0.12]"


def _is_list(given: object) -> bool:
    """A set has no order, and a mapping would give its keys."""
    has_items = isinstance(given, Iterable) and getattr(given, "ndim", 1) > 0
    return has_items and not isinstance(given, str | bytes | Mapping | Set)


def _items(given: Any) -> list[Any]:
    if given is None or (isinstance(given, str) and not given):
        return []
    return list(given) if _is_list(given) else [given]

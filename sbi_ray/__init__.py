"""Confidence intervals that can be trusted after a bandit experiment.

The names in `__all__` are the public interface; every module below is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sbi_ray.errors import InputError
from sbi_ray.version import __version__

if TYPE_CHECKING:
    from sbi_ray.api import ArmTotals, NullTest, Result, analyze, test
    from sbi_ray.api.planning import plan
    from sbi_ray.core.interval import Interval

__all__ = [
    "ArmTotals",
    "InputError",
    "Interval",
    "NullTest",
    "Result",
    "__version__",
    "analyze",
    "plan",
    "test",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `sbi-ray --help` does not wait for NumPy and Numba.
    if name in __all__:
        home = "sbi_ray.api.planning" if name == "plan" else "sbi_ray.api"
        return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""Confidence intervals that can be trusted after a bandit experiment.

The names in `__all__` are the public interface; every module below is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sbi_ray.errors import InputError, ResultWarning, RunError
from sbi_ray.version import __version__

if TYPE_CHECKING:
    from sbi_ray.api.public import (
        ArmTotals,
        Calibration,
        DryRun,
        Interval,
        NullTest,
        Performance,
        Result,
        analyze,
        calibrate,
        load,
        plan,
        run,
        simulate,
        test,
    )

__all__ = [
    "ArmTotals",
    "Calibration",
    "DryRun",
    "InputError",
    "Interval",
    "NullTest",
    "Performance",
    "Result",
    "ResultWarning",
    "RunError",
    "__version__",
    "analyze",
    "calibrate",
    "load",
    "plan",
    "run",
    "simulate",
    "test",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `sbi-ray --help` does not wait for NumPy and Numba.
    if name in __all__:
        return getattr(importlib.import_module("sbi_ray.api.public"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

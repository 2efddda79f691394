"""The names that the package exports. No command loads this, as each needs only a few."""

from sbi_ray.api.analyses import analyze, test
from sbi_ray.api.calibration import Calibration
from sbi_ray.api.planning import plan
from sbi_ray.api.result import Result
from sbi_ray.api.runs import DryRun, load, run
from sbi_ray.api.studies import calibrate, simulate
from sbi_ray.calibration.trials import Performance
from sbi_ray.core.interval import Interval
from sbi_ray.designs.policies.custom import ArmTotals
from sbi_ray.inference.results.null_test import NullTest

__all__ = [
    "ArmTotals",
    "Calibration",
    "DryRun",
    "Interval",
    "NullTest",
    "Performance",
    "Result",
    "analyze",
    "calibrate",
    "load",
    "plan",
    "run",
    "simulate",
    "test",
]

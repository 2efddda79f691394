"""A job is one experiment's analysis as the driver holds it: sealed, with what scheduling needs."""

import hashlib
import json
import pickle
from functools import cache
from pathlib import Path
from typing import NamedTuple, Self

import sbi_ray
from sbi_ray.designs.policies.custom import Custom
from sbi_ray.inference.analysis import Analysis

_ENGINE = ("experiment.py", "histogram.py", "numerics", "designs", "simulation", "inference")
_OVERHEAD_SECONDS = 0.002  # of each target, outside the kernels


@cache
def engine_version() -> str:
    """A digest of all the code that turns totals into results, so no change can go unnoticed."""
    package, digest = Path(sbi_ray.__file__).parent, hashlib.sha256()
    for part in _ENGINE:
        for source in sorted((package / part).rglob("*.py")) or [package / part]:
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def fingerprint(analysis: Analysis) -> str:
    """The same only if the data, the design, the settings and the engine are."""
    experiment, policy = analysis.experiment, analysis.design.policy
    arrays = [experiment.counts, experiment.sums, experiment.squared_deviations]
    arrays += [column for histogram in experiment.histograms or () for column in histogram]
    described = [
        engine_version(),
        [
            experiment.name,
            experiment.arms,
            experiment.binary,
            experiment.per_unit,
            experiment.notes,
            experiment.reading,
        ],
        [array.shape for array in arrays],
        analysis.design.to_mapping(),
        policy.source_digest() if isinstance(policy, Custom) else None,
        analysis.settings.model_dump(mode="json"),
    ]
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()[:32]


class Job(NamedTuple):
    name: str
    fingerprint: str
    cost: float  # estimated core-seconds
    sealed: bytes

    @classmethod
    def of(cls, analysis: Analysis) -> Self:
        cost = analysis.total_cost + _OVERHEAD_SECONDS * len(analysis.targets)
        return cls(analysis.experiment.name, fingerprint(analysis), cost, pickle.dumps(analysis))

    def open(self) -> Analysis:
        analysis: Analysis = pickle.loads(self.sealed)
        return analysis

"""A job is one experiment's analysis as the driver holds it: sealed, with what scheduling needs."""

import hashlib
import pickle
from functools import cache
from pathlib import Path
from typing import NamedTuple, Self

import sbi_ray
from sbi_ray.core.serialisation import digest, serialised
from sbi_ray.inference.analysis import Analysis

_ENGINE = ("core", "numerics", "designs", "simulation", "inference")
_OVERHEAD_SECONDS = 0.002  # of each target, outside the kernels


@cache
def engine_version() -> str:
    """A digest of all the code that turns totals into results, so no change can go unnoticed."""
    package, code = Path(sbi_ray.__file__).parent, hashlib.sha256()
    for part in _ENGINE:
        for source in sorted((package / part).rglob("*.py")):
            code.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return code.hexdigest()[:16]


def fingerprint(analysis: Analysis) -> str:
    """The same only if the data, the design, the settings and the engine are."""
    described = [
        engine_version(),
        serialised(analysis.experiment),
        analysis.design.to_mapping(),
        analysis.design.policy.source_digest(),
        analysis.settings.model_dump(mode="json"),
    ]
    return digest(described).hex()[:32]


class Job(NamedTuple):
    """An analysis in bytes, so that the driver can hold and send thousands cheaply."""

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

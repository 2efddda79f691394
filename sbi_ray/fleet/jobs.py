"""A job is one experiment's analysis as the driver holds it: sealed, with what scheduling needs."""

import pickle
from typing import NamedTuple, Self

from sbi_ray.core.serialisation import digest, serialised
from sbi_ray.fleet.engine import engine_version
from sbi_ray.fleet.planning.watching import Extent
from sbi_ray.inference.analysis import Analysis

_OVERHEAD_SECONDS = 0.002  # of each target, outside the kernels


def fingerprint(analysis: Analysis) -> str:
    """The same only if the data, the design, the settings and the engine are.

    Of what the reader said, only the codes count. `planning.reuse` brings its words up to date.
    """
    experiment = analysis.experiment
    codes = [note.code for note in experiment.notes]
    described = [
        engine_version(),
        serialised(experiment) | {"notes": codes, "reading": ""},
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
    sealed: bytes  # empty in a stub, which stands for a job that was made on an earlier night
    # The reader's words, which are not in the fingerprint.
    reading: str = ""
    notes: tuple[str, ...] = ()
    extent: Extent = Extent(0, 0, None, None)
    state: str = "final"  # as `planning.watching` has it

    @classmethod
    def of(cls, analysis: Analysis) -> Self:
        cost = analysis.total_cost + _OVERHEAD_SECONDS * len(analysis.targets)
        experiment, sealed = analysis.experiment, pickle.dumps(analysis)
        notes = tuple(note.text for note in experiment.notes)
        return cls(experiment.name, fingerprint(analysis), cost, sealed, experiment.reading, notes)

    def open(self) -> Analysis:
        analysis: Analysis = pickle.loads(self.sealed)
        return analysis

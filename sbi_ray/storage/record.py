"""The JSON documents of a store: a run's record, and the pointer to the latest run."""

import json
from collections.abc import Iterable
from datetime import datetime
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from sbi_ray.errors import DamagedError, InputError

FORMAT_VERSION = 1


class Stored(BaseModel):
    # Unknown fields are ignored, so that a later release can add some within a format version.
    model_config = ConfigDict(frozen=True, defer_build=True)


class Input(Stored):
    location: str
    sha256: str


class EntryRecord(Stored):
    """An entry of the manifest, with its defaults filled in and the files it matched."""

    log: str
    inputs: list[Input]
    design: dict[str, Any]
    settings: dict[str, Any]
    read_options: dict[str, Any]
    experiments: list[str] = []  # their ids; the first release did not record them
    own_files: dict[str, str] = {}  # by id, of those that one file gives when it is named alone
    name: str | None = None


class Failure(Stored):
    # The log's name, where the failure came before its experiments were known.
    experiment: str
    reason: str


def reasons_by_experiment(failures: Iterable[Failure]) -> dict[str, str]:
    """A log that several of a manifest's entries name can fail several times."""
    reasons: dict[str, dict[str, None]] = {}
    for failure in failures:
        reasons.setdefault(failure.experiment, {})[failure.reason] = None
    return {experiment: " ".join(texts) for experiment, texts in reasons.items()}


class Work(Stored):
    """How a run was computed. Seconds are summed over the actors."""

    workers: int = 0
    lost_actors: int = 0
    shards: int = 0
    split_experiments: int = 0
    resumed_experiments: int = 0
    trajectories: int = 0
    busy_seconds: float = 0
    simulate_seconds: float = 0
    warm_up_seconds: float = 0
    driver_seconds: float = 0  # of its processor, while it fed the actors


class ChangedConclusion(Stored):
    experiment: str
    subject: str
    before: str | None
    after: str
    is_new: bool = False  # nothing was concluded of the experiment before


class Watch(Stored):
    """Whether an experiment was taken to be running, and what the next night needs to tell."""

    state: str  # running, stopped or final
    reason: str
    size: int  # its batches, or its units if it has none
    units: int
    # The starts of the runs that last saw it grow, and that first saw its present units.
    grew_at: datetime | None
    changed_at: datetime


class Concluded(Stored):
    """An experiment's verdict on each subject, and the start of the run that reached them."""

    at: datetime
    verdicts: dict[str, str]
    watch: Watch | None = None


class Summary(Stored):
    format_version: int = FORMAT_VERSION
    computed: int
    reused: int
    failed: int
    seconds: dict[str, float]
    previous_run_id: str | None
    changes: list[ChangedConclusion]
    failures: list[Failure]
    # The logs' files that were read, and those whose saved totals were used.
    files_read: int = 0
    files_reused: int = 0


class Document(Stored):
    format_version: int = FORMAT_VERSION
    run_id: str

    def encode(self) -> bytes:
        return self.model_dump_json(indent=2).encode() + b"\n"


class RunRecord(Document):
    package_version: str
    started_at: datetime
    finished_at: datetime
    engine_version: str
    inputs_digest: str
    summary: Summary
    work: Work
    # The SHA-256 of each of the run's files, by its key within the run.
    files: dict[str, str]
    sources: list[EntryRecord]
    # By experiment, also those that last finished in an earlier run. The first release had none.
    conclusions: dict[str, Concluded] | None = None

    @property
    def order(self) -> tuple[datetime, str]:
        """Of two runs, the one that started later read the newer logs."""
        return self.started_at, self.run_id

    @property
    def experiments(self) -> int:
        return self.summary.computed + self.summary.reused


D = TypeVar("D", bound=Document)


def decode(model: type[D], content: bytes, where: str) -> D:
    try:
        values = json.loads(content)
        # The version comes first, as a newer format need not fit the model.
        if (version := values["format_version"]) <= FORMAT_VERSION:
            return model.model_validate(values)
    except (ValidationError, ValueError, KeyError, TypeError):
        raise DamagedError(f"{where}: is damaged. Restore it, or run the manifest again.") from None
    raise InputError(
        f"{where}: has format version {version}, and this sbi-ray reads up to version "
        f"{FORMAT_VERSION}. Upgrade sbi-ray."
    )

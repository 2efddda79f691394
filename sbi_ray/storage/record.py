"""The JSON documents of a store: a run's record, and the pointer to the latest run."""

import json
from datetime import datetime
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from sbi_ray.errors import InputError, RunError

FORMAT_VERSION = 1


class Stored(BaseModel):
    # Unknown fields are ignored, so that a later release can add some within a format version.
    model_config = ConfigDict(frozen=True, defer_build=True)


class Input(Stored):
    location: str
    sha256: str


class Source(Stored):
    """An entry of the manifest, with its defaults filled in and the files it matched."""

    log: str
    inputs: list[Input]
    design: dict[str, Any]
    settings: dict[str, Any]
    read_options: dict[str, Any]


class Failure(Stored):
    # The log's name, where the failure came before its experiments were known.
    experiment: str
    reason: str


class Work(Stored):
    """How a run was computed. Seconds are summed over the actors."""

    workers: int
    shards: int
    split_experiments: int
    busy_seconds: float
    simulate_seconds: float
    warm_up_seconds: float


class Document(Stored):
    format_version: int = FORMAT_VERSION
    run_id: str

    def encode(self) -> bytes:
        return self.model_dump_json(indent=2).encode() + b"\n"


class RunRecord(Document):
    package_version: str
    started_at: datetime
    finished_at: datetime
    experiments: int
    failures: list[Failure]
    work: Work
    # The SHA-256 of each of the run's files, by its key within the run.
    files: dict[str, str]
    sources: list[Source]


D = TypeVar("D", bound=Document)


def decode(model: type[D], content: bytes, where: str) -> D:
    try:
        values = json.loads(content)
        # The version comes first, as a newer format need not fit the model.
        if (version := values["format_version"]) <= FORMAT_VERSION:
            return model.model_validate(values)
    except (ValidationError, ValueError, KeyError, TypeError):
        raise RunError(f"{where}: is damaged. Restore it, or run the manifest again.") from None
    raise InputError(
        f"{where}: has format version {version}, and this sbi-ray reads up to version "
        f"{FORMAT_VERSION}. Upgrade sbi-ray."
    )

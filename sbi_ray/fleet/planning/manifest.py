"""Reading a manifest: which logs to analyse, under which designs and settings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from sbi_ray.designs import NO_DESIGN
from sbi_ray.designs.loading import policy_named
from sbi_ray.errors import InputError
from sbi_ray.inference.settings import Settings
from sbi_ray.logs import ReadOptions
from sbi_ray.logs.sources.finding import refuse_other_schemes
from sbi_ray.validation import Model, read_toml, refuse_unknown, share_of, validate


class _Manifest(Model):
    defaults: dict[str, Any] = Field(default_factory=dict)
    experiments: list[dict[str, Any]] = Field(default_factory=list)


class _Subject(Model):
    log: Annotated[str, Field(min_length=1)]
    design: Any = NO_DESIGN
    name: Annotated[str, Field(min_length=1)] | None = None


_GROUPS = (_Subject, Settings, ReadOptions)


@dataclass(frozen=True)
class Entry:
    """An [[experiments]] table over the defaults. Its log and design are not yet looked at."""

    where: str
    folder: Path
    log: str
    name: str | None
    design: dict[str, Any] | Path
    settings: Settings
    read_options: ReadOptions


def read_manifest(path: Path) -> list[Entry]:
    manifest = validate(_Manifest, read_toml(path), str(path))
    if not manifest.experiments:
        raise InputError(f"{path}: lists no experiments. Add an [[experiments]] table with a log.")
    refuse_unknown(manifest.defaults, _GROUPS, f"{path}, [defaults]")
    return [
        _entry(manifest.defaults | values, path.parent, f"{path}, entry {number}")
        for number, values in enumerate(manifest.experiments, 1)
    ]


def _entry(values: dict[str, Any], folder: Path, where: str) -> Entry:
    refuse_unknown(values, _GROUPS, where)
    subject = validate(_Subject, share_of(_Subject, values), where)
    read_options = validate(ReadOptions, share_of(ReadOptions, values), where)
    if not read_options.database:
        refuse_other_schemes(subject.log, where)
    if not isinstance(subject.design, str | dict):
        raise InputError(
            f"{where}: design must be a table, the path of a design file, or a policy's name."
        )
    design: dict[str, Any] | Path | str = subject.design
    if isinstance(design, str):
        design = policy_named(Path(design), folder) or folder / design
    return Entry(
        where=where,
        folder=folder,
        log=subject.log,
        name=subject.name,
        design=design,
        settings=validate(Settings, share_of(Settings, values), where),
        read_options=read_options,
    )

"""From a manifest's entries to the analyses that a run will carry out."""

import glob
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sbi_ray.designs import Design, load_design
from sbi_ray.errors import InputError
from sbi_ray.fleet.failures import recorded
from sbi_ray.fleet.manifest import Entry
from sbi_ray.inference.analysis import Analysis
from sbi_ray.logs import read_experiments
from sbi_ray.storage.record import Failure, Input, Source

# Called with the amount done and the total.
Progress = Callable[[float, float], None]


@dataclass
class Plan:
    analyses: list[Analysis] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


def make_plan(entries: Sequence[Entry], progress: Progress = lambda done, total: None) -> Plan:
    plan = Plan()
    origins: list[tuple[str, str]] = []
    for number, entry in enumerate(entries):
        with recorded(entry.name or entry.log, plan.failures):
            design = load_design(entry.design, f"{entry.where}, design", entry.folder)
            files, inputs = _matching_files(entry), []
            for count, file in enumerate(files, 1):
                with recorded(entry.name or file, plan.failures):
                    inputs.append(Input(location=file, sha256=_file_digest(entry.folder / file)))
                    names = _add_log(plan, entry, design, entry.folder / file)
                    origins += [(name, f"{file} ({entry.where})") for name in names]
                progress(number + count / len(files), len(entries))
            plan.sources.append(_source(entry, design, inputs))
    _refuse_duplicates(origins)
    return plan


def _matching_files(entry: Entry) -> list[str]:
    if (entry.folder / entry.log).is_file():  # even if its name holds a glob's characters
        return [entry.log]
    # Path.glob takes no absolute patterns.
    matches = glob.glob(entry.log, root_dir=entry.folder, recursive=True)  # noqa: PTH207
    if files := sorted(match for match in matches if (entry.folder / match).is_file()):
        return files
    raise InputError(
        f"{entry.where}: no file matches log = {entry.log!r}. "
        "Give a file or a glob such as 'logs/*.csv', relative to the manifest."
    )


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _add_log(plan: Plan, entry: Entry, design: Design, path: Path) -> list[str]:
    """Add the log's experiments to the plan, and return their names."""
    experiments = read_experiments(
        [path], arms=design.arms, options=entry.read_options, name=entry.name
    )
    for experiment in experiments:
        with recorded(experiment.name, plan.failures):
            plan.analyses.append(Analysis(experiment, design, entry.settings))
    return [experiment.name for experiment in experiments]


def _source(entry: Entry, design: Design, inputs: list[Input]) -> Source:
    return Source(
        log=entry.log,
        inputs=inputs,
        design=design.to_mapping(),
        settings=entry.settings.model_dump(mode="json"),
        read_options=entry.read_options.model_dump(mode="json"),
    )


def _refuse_duplicates(origins: list[tuple[str, str]]) -> None:
    seen: dict[str, str] = {}
    for name, origin in origins:
        if name in seen:
            raise InputError(
                f"The experiment {name!r} is in both {seen[name]} and {origin}. Keep each "
                "experiment in one file, and give those that differ their own entry and `name`."
            )
        seen[name] = origin

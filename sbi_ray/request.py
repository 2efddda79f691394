"""Turning a log, a design and options, as a user gives them, into analyses."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from sbi_ray.designs import load_design
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.settings import Settings
from sbi_ray.logs import ReadOptions, read_experiments
from sbi_ray.validation import refuse_unknown, share_of, validate

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

Log: TypeAlias = "pd.DataFrame | pa.Table | str | os.PathLike[str]"
DesignSource: TypeAlias = Mapping[str, Any] | str | os.PathLike[str]

OPTIONS = frozenset({*Settings.model_fields, *ReadOptions.model_fields})


class Request(NamedTuple):
    analyses: list[Analysis]
    reading: ReadOptions
    log: str  # the file's name, for a command that reproduces the result


def split_options(options: Mapping[str, Any]) -> tuple[Settings, ReadOptions]:
    """Options that are None take their defaults."""
    refuse_unknown(options, (Settings, ReadOptions), "options")
    settings = validate(Settings, share_of(Settings, options), "options")
    return settings, validate(ReadOptions, share_of(ReadOptions, options), "options")


def prepare(log: Log, design: DesignSource, name: str | None, **options: Any) -> Request:
    """An analysis for each experiment in the log."""
    (settings, reading), loaded = split_options(options), load_design(design)
    source = Path(log) if isinstance(log, str | os.PathLike) else log
    experiments = read_experiments(
        [source], arms=loaded.arms, options=reading, name=name and str(name), adaptive=loaded.adapts
    )
    analyses = [Analysis(experiment, loaded, settings) for experiment in experiments]
    return Request(analyses, reading, source.name if isinstance(source, Path) else "LOG")

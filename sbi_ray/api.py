"""The Python interface."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from sbi_ray.designs import load_design
from sbi_ray.designs.policies.custom import ArmTotals
from sbi_ray.errors import InputError
from sbi_ray.experiment import Interval
from sbi_ray.inference import results
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.evidence import p_value_columns
from sbi_ray.inference.null_test import NullTest, null_test
from sbi_ray.inference.settings import Settings
from sbi_ray.inference.tallies import Tallies
from sbi_ray.local import complete_all
from sbi_ray.logs import read_experiments
from sbi_ray.report.tables import COLUMNS, as_record, as_text
from sbi_ray.validation import validate

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

__all__ = ["ArmTotals", "Interval", "NullTest", "Result", "analyze", "test"]

Log: TypeAlias = "pd.DataFrame | pa.Table | str | os.PathLike[str]"
DesignSource: TypeAlias = Mapping[str, Any] | str | os.PathLike[str]


class Result:
    """What `analyze` found: a sequence of `Interval` rows."""

    def __init__(self, analyses: Sequence[Analysis], tallies: Sequence[Tallies]) -> None:
        self._evidence = list(zip(analyses, tallies, strict=True))
        self._rows = [
            row for analysis, own in self._evidence for row in results.intervals(analysis, own)
        ]

    def __iter__(self) -> Iterator[Interval]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, position: int) -> Interval:
        return self._rows[position]

    def __repr__(self) -> str:
        return as_text(self._rows)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each interval, with NaN where a number does not exist."""
        import pandas as pd

        frame = pd.DataFrame([as_record(row) for row in self], columns=list(COLUMNS))
        return frame.astype({name: kind for name, kind in COLUMNS.items() if kind is float})

    def p_values(self) -> "pd.DataFrame":
        """The tests behind the intervals: a row for each target, null and scenario."""
        import pandas as pd

        frames = (pd.DataFrame(p_value_columns(analysis, own)) for analysis, own in self._evidence)
        return pd.concat(frames, ignore_index=True)


def prepare(log: Log, design: DesignSource, name: str | None, **options: Any) -> list[Analysis]:
    """An analysis for each experiment in the log. Options that are None take their defaults."""
    given = {key: value for key, value in options.items() if value is not None}
    settings, loaded = validate(Settings, given, "options"), load_design(design)
    source = Path(log) if isinstance(log, str | os.PathLike) else log
    experiments = read_experiments([source], arms=loaded.arms, name=name)
    return [Analysis(experiment, loaded, settings) for experiment in experiments]


def analyze(
    frame: Log,
    design: DesignSource,
    *,
    method: str | Sequence[str] = "envelope",
    confidence_level: float = 0.95,
    arm: str | Sequence[str] | None = None,
    reference: str | None = None,
    simultaneous: bool = False,
    interim: bool | None = None,
    simulations: int | None = None,
    grid: str | tuple[float, float, int] | None = None,
    family: str = "auto",
    bias: str | float = "loglog",
    scale_bias: bool = False,
    seed: int = 0,
    name: str | None = None,
    workers: int | None = None,
) -> Result:
    """Intervals and estimates for each arm's mean, and its difference from `reference`.

    `frame` is the log: a pandas or Arrow table, or a file's path. `design` is a mapping of
    design settings, or the path of a design file. `name` is the experiment's id where the log
    has no experiment column; with `seed`, it fixes the random numbers. The other options are
    those of `sbi-ray analyze`. Bad input raises `InputError`.
    """
    analyses = prepare(
        frame,
        design,
        name,
        method=method,
        confidence_level=confidence_level,
        arm=arm,
        reference=reference,
        simulations=simulations,
        simultaneous=simultaneous,
        interim=interim,
        grid=grid,
        family=family,
        bias=bias,
        scale_bias=scale_bias,
        seed=seed,
    )
    return Result(analyses, complete_all(analyses, workers))


def test(
    frame: Log,
    design: DesignSource,
    *,
    arm: str,
    null: float,
    reference: str | None = None,
    method: str = "envelope",
    confidence_level: float = 0.95,
    simulations: int = 10_000,
    family: str = "auto",
    bias: str | float = "loglog",
    scale_bias: bool = False,
    seed: int = 0,
    name: str | None = None,
) -> NullTest:
    """Test that `arm`'s mean, or its difference from `reference`'s, is `null`.

    The log must hold one experiment. The other arguments are those of `analyze`.
    """
    analyses = prepare(
        frame,
        design,
        name,
        method=method,
        confidence_level=confidence_level,
        arm=arm,
        reference=reference,
        simulations=simulations,
        family=family,
        bias=bias,
        scale_bias=scale_bias,
        seed=seed,
    )
    if len(analyses) > 1:
        raise InputError(f"the log holds {len(analyses)} experiments. Pass the rows of one.")
    return null_test(analyses[0], null)


test.__test__ = False  # type: ignore[attr-defined]  # or pytest would collect it where imported

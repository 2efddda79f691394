"""The Python interface."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields
from typing import TYPE_CHECKING, TypedDict, Unpack

from sbi_ray.core.interval import Interval
from sbi_ray.designs.policies.custom import ArmTotals
from sbi_ray.errors import InputError
from sbi_ray.inference import results
from sbi_ray.inference.null_test import NullTest, null_test
from sbi_ray.inference.resimulation.methods import METHODS
from sbi_ray.inference.resimulation.p_value_table import p_value_columns
from sbi_ray.inference.resimulation.tallies import Tallies
from sbi_ray.inference.settings import DriftSetting
from sbi_ray.local import InPieces, check_workers, complete_all
from sbi_ray.report.console import as_text
from sbi_ray.report.outline import outlines
from sbi_ray.report.tables import COLUMNS, as_record
from sbi_ray.request import DesignSource, LogInput, Request, prepare
from sbi_ray.waiting.forecasts import as_keyword, of_analyses, of_test
from sbi_ray.waiting.progress import Watch, watching

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["ArmTotals", "Interval", "NullTest", "Result", "analyze", "test"]


class Reading(TypedDict, total=False):
    """How to read a log, where it cannot be told from the log itself."""

    columns: Mapping[str, str]
    where: str | Sequence[str]
    period: str
    timezone: str
    dates: str
    decimal: str
    encoding: str
    sheet: str
    cumulative: bool
    pending: str


class Result:
    """What `analyze` found: a sequence of `Interval` rows, which prints with its verdict."""

    def __init__(self, request: Request, tallies: Sequence[Tallies]) -> None:
        self._request = request
        self._parts = [
            (analysis, own, results.intervals(analysis, own))
            for analysis, own in zip(request.analyses, tallies, strict=True)
        ]
        self._rows = [row for _, _, rows in self._parts for row in rows]

    def __iter__(self) -> Iterator[Interval]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, position: int) -> Interval:
        return self._rows[position]

    def __repr__(self) -> str:
        return as_text(self._rows, outlines(self._request))

    def _repr_html_(self) -> str:
        from sbi_ray.report.pages import notebook_page

        return notebook_page(self._rows, outlines(self._request))

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each interval, with NaN where a number does not exist."""
        import pandas as pd

        frame = pd.DataFrame([as_record(row) for row in self], columns=COLUMNS)
        kinds: dict[object, str] = {float | None: "float64", bool | None: "boolean"}
        return frame.astype({f.name: kinds[f.type] for f in fields(Interval) if f.type in kinds})

    def p_values(self) -> "pd.DataFrame":
        """The tests behind the intervals: a row for each target, null and scenario."""
        import pandas as pd

        frames = (pd.DataFrame(p_value_columns(analysis, own)) for analysis, own, _ in self._parts)
        tests = pd.concat(frames, ignore_index=True)
        # Those behind the lifts and the winner have a second word in their method.
        return tests[tests["method"].isin(list(METHODS))].reset_index(drop=True)

    def to_html(self) -> str:
        """The report: one page that needs no network."""
        from sbi_ray.report import pages, recipe, sections

        reading = self._request.reading.model_dump(mode="json")
        subjects = []
        for analysis, own, rows in self._parts:
            settings = analysis.settings.model_dump(mode="json")
            log, name = self._request.origins[analysis.experiment.name]
            subjects.append(
                sections.Subject(
                    analysis.experiment,
                    analysis.design.to_mapping(),
                    settings,
                    rows,
                    p_value_columns(analysis, own),
                    recipe.command(log or recipe.SOME_LOG, name, settings | reading),
                )
            )
        if len(subjects) == 1:
            return pages.experiment_page(subjects[0])
        return pages.fleet_page(f"{len(subjects):,} experiments", subjects)


def _watching(description: str, wanted: bool) -> AbstractContextManager[Watch | None]:
    return watching(description) if wanted else nullcontext()


def analyze(
    frame: LogInput,
    design: DesignSource | None = None,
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
    drift: DriftSetting = "auto",
    metric: str | Sequence[str] | None = None,
    covariate: str | Sequence[str] | None = None,
    lower_is_better: str | Sequence[str] | None = None,
    workers: int | None = None,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> Result:
    """Intervals and estimates for each arm's mean, and its difference from `reference`.

    `frame` is the log: the path of a file or a folder, a glob, or a table of pandas, Arrow, Polars
    or DuckDB. `design` is a mapping of design settings, or the path of a design file; without it,
    the method is `batched_ols`. `name` is
    the experiment's id where the log has no experiment column, and makes all its files one
    experiment; with `seed`, it fixes the random numbers. A long job gives its expected time and its
    progress on standard error, unless `progress` is false. The other options are those of
    `sbi-ray analyze`. Bad input raises `InputError`.
    """
    check_workers(workers)
    with _watching("Reading the log", progress):
        request = prepare(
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
            drift=drift,
            metric=metric,
            covariate=covariate,
            lower_is_better=lower_is_better,
            **reading,
        )
    with _watching("Analysing", progress) as watch:
        if watch:
            watch.expect(of_analyses(request.analyses, workers, as_keyword))
        return Result(request, complete_all(request.analyses, workers, watch))


def test(
    frame: LogInput,
    design: DesignSource | None = None,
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
    drift: DriftSetting = "auto",
    progress: bool = True,
    **reading: Unpack[Reading],
) -> NullTest:
    """Test that `arm`'s mean, or its difference from `reference`'s, is `null`.

    The log must hold one experiment. The other arguments are those of `analyze`.
    """
    with _watching("Reading the log", progress):
        request = prepare(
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
            drift=drift,
            **reading,
        )
    if len(analyses := request.analyses) > 1:
        raise InputError(f"the log holds {len(analyses)} experiments. Pass the rows of one.")
    analysis = analyses[0]
    with _watching("Testing", progress) as watch:
        if watch:
            analysis = InPieces(
                analysis, lambda cost: watch.expect(of_test(analyses[0], cost, as_keyword)), watch
            )
        return null_test(analysis, null)


test.__test__ = False  # type: ignore[attr-defined]  # or pytest would collect it where imported

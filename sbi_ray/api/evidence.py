"""What stands behind a `Result`: analyses in memory, or a stored run."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from numpy.typing import NDArray

from sbi_ray.core.interval import Interval
from sbi_ray.errors import DamagedError
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.results.p_values import p_value_columns
from sbi_ray.inference.results.rows import result_rows
from sbi_ray.inference.testing.tallies import Tallies
from sbi_ray.report.outline import Outline, outlines, stored_outlines
from sbi_ray.request import Request
from sbi_ray.storage.record import Failure

if TYPE_CHECKING:
    from sbi_ray.storage.reader import StoredRun

Columns = dict[str, NDArray[Any]]


class Evidence(Protocol):
    rows: list[Interval]
    outlines: dict[str, Outline]
    failures: list[Failure]
    run_id: str | None
    expected_lifts: dict[str, float]  # by experiment

    def p_values(self) -> Iterator[Columns]:
        """Each experiment's, in the order of the rows."""

    def report(self) -> str: ...


class Part(NamedTuple):
    analysis: Analysis
    tallies: Tallies
    rows: list[Interval]


class InMemory(Evidence):
    def __init__(self, request: Request, all_tallies: Sequence[Tallies]) -> None:
        self._request = request
        self.parts = [
            Part(analysis, tallies, result_rows(analysis, tallies))
            for analysis, tallies in zip(request.analyses, all_tallies, strict=True)
        ]
        self.rows = [row for part in self.parts for row in part.rows]
        self.outlines, self.failures, self.run_id = outlines(request), [], None
        self.expected_lifts = {}

    def p_values(self) -> Iterator[Columns]:
        return (p_value_columns(part.analysis, part.tallies) for part in self.parts)

    def report(self) -> str:
        from sbi_ray.report import pages, recipe, sections

        reading = self._request.reading.model_dump(mode="json")
        subjects = []
        for analysis, tallies, rows in self.parts:
            settings = analysis.settings.model_dump(mode="json")
            log, name = self._request.origins[analysis.experiment.name]
            subjects.append(
                sections.Subject(
                    analysis.experiment,
                    analysis.design.to_mapping(),
                    settings,
                    rows,
                    p_value_columns(analysis, tallies),
                    recipe.command(log or recipe.SOME_LOG, name, settings | reading),
                )
            )
        if len(subjects) == 1:
            return pages.experiment_page(subjects[0])
        return pages.fleet_page(f"{len(subjects):,} experiments", subjects)


class InStorage(Evidence):
    """It keeps the run's place and no connection, so that it can be pickled."""

    def __init__(self, run: "StoredRun") -> None:
        self.rows, self.outlines = run.intervals(), stored_outlines(run.experiments())
        self.failures, self.run_id = run.record.summary.failures, run.run_id
        self.expected_lifts = run.expected_lifts()
        self._started_at, in_bucket = run.record.started_at, run.location.startswith("s3://")
        # Absolute, as the working folder may change before the p-values are asked for.
        self._location = run.location if in_bucket else str(Path(run.location).absolute())

    def p_values(self) -> Iterator[Columns]:
        from sbi_ray.storage import tables  # Parquet is slow to import

        stored, empty = dict(self._opened().p_values()), tables.P_VALUES.empty_table()
        for name in dict.fromkeys(row.experiment for row in self.rows):
            yield tables.p_values_from(stored.pop(name, empty))

    def report(self) -> str:
        from sbi_ray.report.runs import run_page

        return run_page(self._opened()).decode()

    def _opened(self) -> "StoredRun":
        from sbi_ray.storage.reader import StoredRun
        from sbi_ray.storage.store import open_store

        run = StoredRun(open_store(self._location), self.run_id)
        if run.record.started_at != self._started_at:
            raise DamagedError(
                f"{self._location}: another run has taken the id {self.run_id!r}. Load it again."
            )
        return run

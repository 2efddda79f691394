"""Carrying out a manifest on Ray, and storing the run with its report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from sbi_ray.calibration.trials import Map
from sbi_ray.errors import RunError
from sbi_ray.fleet import driver
from sbi_ray.fleet.execution.mapping import Compute
from sbi_ray.fleet.planning.manifest import Entry
from sbi_ray.report.runs import run_page
from sbi_ray.storage import layout
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.saved import SavedWork
from sbi_ray.storage.store import open_store
from sbi_ray.storage.writer import RunWriter
from sbi_ray.waiting.audience import Audience

T = TypeVar("T")


@dataclass(frozen=True)
class Published(Generic[T]):
    run: StoredRun
    contents: T
    report_error: str | None

    def check_report(self) -> None:
        if self.report_error is not None:
            raise RunError(
                f"The run is published, but its report is not written. {self.report_error}"
            )


@dataclass(frozen=True)
class RunOrder:
    """A run that was asked for."""

    entries: Sequence[Entry]
    out: str
    run_id: str | None
    compute: Compute  # always on Ray
    audience: Audience
    reread: bool = False

    def forecast(self) -> driver.Forecast:
        writer = RunWriter(open_store(self.out), self.run_id)
        return driver.forecast(self.entries, writer, self.compute, self._stages, self.reread)

    def carry_out(
        self, read: Callable[[StoredRun], T], copy_report: Callable[[bytes], None] | None = None
    ) -> Published[T]:
        """`read` comes before publishing, after which an overtaken run may be pruned."""
        writer = RunWriter(open_store(self.out), self.run_id)
        contents: list[T] = []
        report_error = None

        def read_and_report(run: StoredRun, map_: Map, saved: SavedWork) -> None:
            nonlocal report_error
            contents.append(read(run))
            try:
                page = run_page(run, map_, saved)
                writer.store.create(layout.run_key(run.run_id, layout.REPORT), page)
                if copy_report:
                    copy_report(page)
            except Exception as error:  # no report is worth a night's results
                report_error = str(error)

        run = driver.run_manifest(
            self.entries, writer, self.compute, self._stages, read_and_report, self.reread
        )
        return Published(run, contents[0], report_error)

    @property
    def _stages(self) -> driver.Stages:
        return partial(self.audience.stage, workers=self.compute.workers)

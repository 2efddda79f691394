"""Who waits for a job: how options are spelled for them, and how much they are told."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, NamedTuple

from sbi_ray.fleet.execution import cluster
from sbi_ray.local import Progress
from sbi_ray.waiting.forecasts import Spelling, as_flag, as_keyword, of_run
from sbi_ray.waiting.progress import Watch, watching

if TYPE_CHECKING:
    from sbi_ray.fleet.jobs import Job

_STAGE_IN_CORE_SECONDS = "Simulating"


class Audience(NamedTuple):
    spell: Spelling
    wants_progress: bool
    bar_at_once: bool  # or only once the job is known to be long

    def watching(
        self, description: str, *, usually_brief: bool = False
    ) -> AbstractContextManager[Watch | None]:
        if not self.wants_progress:
            return nullcontext()
        return watching(description, bar_at_once=self.bar_at_once and not usually_brief)

    @contextmanager
    def stage(
        self, description: str, jobs: Sequence["Job"] = (), workers: int | None = None
    ) -> Iterator[Progress]:
        """Give `update(done, total)` for a stage of a run."""
        with self.watching(description) as watch:
            awaits_cost = description == _STAGE_IN_CORE_SECONDS

            def update(done: float, total: float) -> None:
                nonlocal awaits_cost
                if not watch:
                    return
                if awaits_cost:
                    awaits_cost, cpus = False, cluster.cluster_cpus()
                    watch.expect(of_run(total - done, cpus, workers, self.spell, jobs))
                watch(done, total)

            yield update


COMMAND_LINE = Audience(as_flag, wants_progress=True, bar_at_once=True)


def python_caller(progress: bool) -> Audience:
    return Audience(as_keyword, wants_progress=progress, bar_at_once=False)

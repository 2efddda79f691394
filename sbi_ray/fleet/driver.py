"""The main job: read the logs, reuse what is unchanged, simulate the rest, and publish a run."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TYPE_CHECKING, NamedTuple

from sbi_ray.errors import InputError
from sbi_ray.fleet.engine import engine_version
from sbi_ray.fleet.execution.mapping import Compute, RayWhenNeeded
from sbi_ray.fleet.planning.manifest import Entry
from sbi_ray.fleet.planning.reuse import carry_over
from sbi_ray.fleet.planning.watching import Tonight
from sbi_ray.fleet.planning.workload import Workload, list_logs, read_logs, sealed
from sbi_ray.fleet.review import history, nights, outcomes
from sbi_ray.fleet.review.expectations import with_expected_lifts
from sbi_ray.local import Progress
from sbi_ray.storage.checkpoints import Checkpoints
from sbi_ray.storage.publishing import publish
from sbi_ray.storage.reader import StoredRun, latest_run
from sbi_ray.storage.record import Concluded, Failure, Summary, Work
from sbi_ray.storage.saved import SavedWork
from sbi_ray.storage.writer import RunWriter

if TYPE_CHECKING:
    from sbi_ray.calibration.trials import Map

# Opens a stage, given its description and any jobs that it will do, to show its progress.
Stages = Callable[..., AbstractContextManager[Progress]]


class Forecast(NamedTuple):
    to_compute: int
    to_reuse: int
    core_hours: float
    failures: list[Failure]


class _Night(NamedTuple):
    """What a run has at hand once its logs are read."""

    workload: Workload
    saved: SavedWork
    ray: RayWhenNeeded


@contextmanager
def _planned(
    entries: Sequence[Entry],
    writer: RunWriter,
    compute: Compute,
    stage: Stages,
    saving: AbstractContextManager[SavedWork],
) -> Iterator[_Night]:
    workload = Workload()
    if not (listed := list_logs(entries, workload)):
        raise _nothing_finished(workload.failures)
    with ExitStack() as stack:
        ray = RayWhenNeeded(compute, stack)
        with saving as saved:
            with stage("Reading logs") as progress:
                read_logs(listed, workload, ray.run, progress, saved, _tonight(writer))
            if not workload.jobs:
                raise _nothing_finished(workload.failures)
            yield _Night(workload, saved, ray)


def _tonight(writer: RunWriter) -> Tonight:
    before = history.standing(writer.store, history.last_night(writer.store, writer.started_at))
    return Tonight(
        writer.started_at, {name: one.watch for name, one in before.items() if one.watch}
    )


def forecast(
    entries: Sequence[Entry],
    writer: RunWriter,
    compute: Compute,
    stage: Stages,
    reread: bool = False,
) -> Forecast:
    """Check all that a run would, and estimate its cost. Nothing is simulated or kept."""
    saving = SavedWork.opened(writer.store, trusted=not reread, keeps=False)
    with _planned(entries, writer, compute, stage, saving) as (workload, *_):
        writer.already_finished(workload.inputs_digest)
    previous = latest_run(writer.store)
    reused = carry_over(previous, workload.jobs, None) if previous else set()
    costs = [job.cost for job in workload.jobs if job.name not in reused]
    return Forecast(len(costs), len(reused), sum(costs) / 3600, workload.failures)


def run_manifest(
    entries: Sequence[Entry],
    writer: RunWriter,
    compute: Compute,
    stage: Stages,
    report: Callable[[StoredRun, "Map", SavedWork], None] = lambda run, map_, saved: None,
    reread: bool = False,
) -> StoredRun:
    """Carry out the manifest and publish it, unless none of its experiments can be finished.

    `report` is called before publishing, with a `map` that uses this machine's cores.
    """
    checkpoints, started = Checkpoints(writer.store), time.monotonic()
    saving = SavedWork.opened(writer.store, trusted=not reread)
    with _planned(entries, writer, compute, stage, saving) as night:
        run = writer.already_finished(night.workload.inputs_digest)
        run = run or _carry_out(night, writer, checkpoints, stage, started)
        finished = time.monotonic()
        report(run, night.ray.map_on_this_node, night.saved)
        seconds = {"report": time.monotonic() - finished}
        night.ray.stop()
        publish(writer.store, run, seconds)
        night.saved.tidy()
    checkpoints.clear({job.fingerprint for job in night.workload.jobs})
    return run


def _carry_out(
    night: _Night, writer: RunWriter, checkpoints: Checkpoints, stage: Stages, started: float
) -> StoredRun:
    workload, saved, ray = night
    read, previous = time.monotonic(), latest_run(writer.store)
    reused = carry_over(previous, workload.jobs, writer) if previous else set()
    kept = (job for job in workload.jobs if job.name in reused)
    found = outcomes.carried_over(previous, kept) if previous else {}
    jobs = [job for job in workload.jobs if job.name not in reused]
    (jobs, failed), work = sealed(jobs, workload, ray.run, saved), Work()
    with stage("Simulating", jobs) as progress:
        if jobs:
            with ray.pool() as pool:
                # This imports Ray, which must follow its start.
                from sbi_ray.fleet.execution.dispatch import dispatch_shards

                workers = ray.compute.workers
                work, new, lost = dispatch_shards(
                    pool, jobs, workers, writer, checkpoints, progress
                )
            found, failed = found | new, failed + lost
    checkpoints.save()
    seconds = {"reading": read - started, "simulating": time.monotonic() - read}

    failures = workload.failures + failed
    if len(failed) == len(workload.jobs):
        raise _nothing_finished(failures)
    # Looked for again, as a run may have been published meanwhile.
    previous = history.last_night(writer.store, writer.started_at) or previous
    before = history.standing(writer.store, previous)
    order = [job.name for job in workload.jobs]
    experiments, intervals = writer.write_tables(order)
    found |= outcomes.from_tables(experiments, intervals, reused - found.keys())
    found = {name: found[name] for name in order if name in found}
    verdicts = {name: outcome.verdict for name, outcome in found.items()}
    writer.write_verdicts(with_expected_lifts(verdicts, intervals, workload.sources))
    looks = (look for outcome in found.values() for look in outcome.looks)
    writer.write_nights(nights.nights_table(previous, looks, writer.started_at))
    tonight = {
        name: Concluded(
            at=writer.started_at, verdicts=outcome.conclusions, watch=workload.watches[name]
        )
        for name, outcome in found.items()
    }
    summary = Summary(
        computed=len(found) - len(reused),
        reused=len(reused),
        failed=len(failures),
        seconds=seconds | {"total": time.monotonic() - started},
        previous_run_id=previous and previous.run_id,
        changes=history.changed(before, tonight),
        failures=failures,
        files_read=workload.files_read,
        files_reused=workload.files_reused,
    )
    return writer.commit(
        engine_version=engine_version(),
        inputs_digest=workload.inputs_digest,
        summary=summary,
        work=work,
        sources=workload.sources,
        conclusions=history.remembered(before, writer.started_at) | tonight,
    )


def _nothing_finished(failures: list[Failure]) -> InputError:
    which = f"The first of {len(failures):,} failures" if len(failures) > 1 else "Failed"
    first = "".join(f" {which}: {one.experiment}: {one.reason}" for one in failures[:1])
    return InputError(f"No experiment could be analysed, so no run was written.{first}")

"""The main job: a plan's analyses go to the actors in shards, and come back as a stored run."""

from sbi_ray.errors import InputError, RunError
from sbi_ray.fleet import cluster
from sbi_ray.fleet.plan import Plan, Progress
from sbi_ray.fleet.schedule import Schedule
from sbi_ray.storage.record import Failure, RunRecord, Work
from sbi_ray.storage.writer import RunWriter


def run_plan(
    plan: Plan,
    writer: RunWriter,
    *,
    address: str | None = None,
    workers: int | None = None,
    progress: Progress = lambda done, total: None,
) -> RunRecord:
    """Carry out the plan and publish it, unless none of its experiments can be finished."""
    if not plan.analyses:
        raise InputError(_nothing_finished(plan.failures))
    with cluster.connect(address, workers) as size:
        schedule = Schedule(plan.analyses, size)
        work = _feed_actors(schedule, size, writer, progress)
    failures = plan.failures + sorted(schedule.failures, key=lambda failure: failure.experiment)
    if len(schedule.failures) == len(plan.analyses):
        raise RunError(_nothing_finished(failures))
    order = [analysis.experiment.name for analysis in plan.analyses]
    return writer.commit(order=order, sources=plan.sources, failures=failures, work=work)


def _feed_actors(schedule: Schedule, size: int, writer: RunWriter, progress: Progress) -> Work:
    from sbi_ray.fleet.pool import Pool  # imports Ray, which must follow cluster.connect

    shards, done_cost = 0, 0.0
    seconds: dict[str, float] = {"busy_seconds": 0, "simulate_seconds": 0, "warm_up_seconds": 0}
    with Pool(size) as pool:
        while True:
            while pool.has_room and (shard := schedule.next_shard()) is not None:
                pool.submit(shard)
            if schedule.finished and not pool.in_flight:
                break
            for shard, reply in pool.wait():
                schedule.accept(shard, reply)
                if reply.tables is not None:
                    writer.add(reply.tables)
                shards += 1
                done_cost += shard.cost
                for name in seconds:
                    seconds[name] += getattr(reply, name)
            progress(min(done_cost, schedule.total_cost), schedule.total_cost)
    return Work(
        workers=size, shards=shards, split_experiments=schedule.split_experiments, **seconds
    )


def _nothing_finished(failures: list[Failure]) -> str:
    which = f"The first of {len(failures):,} failures" if len(failures) > 1 else "Failed"
    first = "".join(f" {which}: {one.experiment}: {one.reason}" for one in failures[:1])
    return f"No experiment could be analysed, so no run was written.{first}"

"""The driver's loop: keep the actors fed until every job is done, whatever happens to them."""

import math
import time
from collections import Counter
from collections.abc import Sequence

from sbi_ray.errors import RunError
from sbi_ray.fleet.execution.cluster import cluster_cpus
from sbi_ray.fleet.execution.pool import Pool
from sbi_ray.fleet.execution.scheduler import Scheduler
from sbi_ray.fleet.execution.shards import Chore
from sbi_ray.fleet.jobs import Job
from sbi_ray.fleet.review.outcomes import Outcome
from sbi_ray.local import Progress
from sbi_ray.storage.checkpoints import Checkpoints
from sbi_ray.storage.record import Failure, Work
from sbi_ray.storage.tables import part_of
from sbi_ray.storage.writer import RunWriter

# Without --workers, enough actors are requested to finish in about this time.
AIMED_SECONDS, MOST_ACTORS = 600, 1000
_TICK, _IDLE_SECONDS, _SECONDS_WITHOUT_ACTORS = 1.0, 10.0, 3600.0
_SUMMED = ("trajectories", "busy_seconds", "simulate_seconds", "warm_up_seconds")


def dispatch_shards(
    pool: Pool,
    jobs: Sequence[Job],
    workers: int | None,
    writer: RunWriter,
    checkpoints: Checkpoints,
    progress: Progress,
) -> tuple[Work, dict[str, Outcome], list[Failure]]:
    aimed = min(math.ceil(sum(job.cost for job in jobs) / AIMED_SECONDS), MOST_ACTORS)

    def wanted_actors() -> int:
        return workers or max(aimed, cluster_cpus(), 1)

    saved = checkpoints.load({job.fingerprint for job in jobs})
    scheduler = Scheduler(jobs, wanted_actors(), saved)
    outcomes: dict[str, Outcome] = {}
    totals: Counter[str] = Counter()
    done_cost, started = 0.0, time.process_time()
    last_tick = last_busy = last_backlog = -math.inf
    with checkpoints.saved_on_failure():
        while True:
            while pool.has_room and (shard := scheduler.next_shard()) is not None:
                pool.submit(shard)
            if scheduler.finished and not pool.in_flight:
                break
            now = time.monotonic()
            last_backlog = now if scheduler.has_shard else last_backlog
            if now - last_tick >= _TICK:
                last_busy = now if pool.ready or last_tick < 0 else last_busy
                last_tick = now
                if now - last_backlog <= _IDLE_SECONDS:
                    pool.grow_to(wanted_actors())
                else:
                    pool.release_idle(_IDLE_SECONDS)
                if now - last_busy > _SECONDS_WITHOUT_ACTORS:
                    raise RunError(
                        "The cluster has had no free CPU for an hour. Add a node, and run the "
                        "same command again."
                    )
                checkpoints.save_if_due()
                progress(min(done_cost, scheduler.total_cost), scheduler.total_cost)
            for shard, reply, at_fault in pool.wait(_TICK):
                if reply is None:
                    scheduler.lost(shard, at_fault)
                    continue
                checkpoints.add(reply.saved)
                scheduler.accept(shard, reply)
                outcomes |= reply.outcomes
                if reply.tables is not None and (p_values := writer.gather(reply.tables)):
                    # Encoding them would take the driver longer than all else that it does.
                    scheduler.add(Chore(0, part_of, (p_values,)))
                if isinstance(shard, Chore):
                    writer.add_part(reply.result)
                done_cost += shard.cost
                totals.update({"shards": 1} | {name: getattr(reply, name) for name in _SUMMED})
    work = Work(
        workers=pool.most_ready,
        lost_actors=pool.deaths,
        split_experiments=scheduler.split_experiments,
        resumed_experiments=len(saved),
        driver_seconds=time.process_time() - started,
        **totals,
    )
    return work, outcomes, sorted(scheduler.failures, key=lambda failure: failure.experiment)

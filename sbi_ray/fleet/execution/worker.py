"""What an actor does with a shard. A plain class, which the pool turns into a Ray actor."""

import gc
import time
from functools import partial

from sbi_ray.core.interval import Interval
from sbi_ray.fleet.engine import engine_version
from sbi_ray.fleet.execution.shards import Chore, Pack, Reply, Shard, Slice
from sbi_ray.fleet.failures import recorded
from sbi_ray.fleet.review.outcomes import outcome_of
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.results.p_values import p_value_columns
from sbi_ray.inference.results.rows import result_rows
from sbi_ray.inference.testing.probes import Probes, Sums, trajectories
from sbi_ray.inference.testing.tallies import settled
from sbi_ray.report.outline import Outline
from sbi_ray.storage import tables
from sbi_ray.storage.checkpoints import Saved

_OBJECTS_BETWEEN_COLLECTIONS = 20_000


class Worker:
    def __init__(self) -> None:
        self._warm: set[tuple[object, ...]] = set()

    def ready(self) -> str:
        """Answers once the actor has a CPU and has imported the package."""
        # Analyses make many small objects and little garbage, so collecting is put off.
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        return engine_version()

    def work(self, shard: Shard) -> Reply:
        started, reply = time.perf_counter(), Reply()
        if isinstance(shard, Slice):
            with recorded(shard.job.name, reply.failures):
                sums = self._simulate(shard.job.open(), reply, shard.probes)
                reply.saved.append(Saved.of(shard.job.fingerprint, sums, whole=False))
        elif isinstance(shard, Chore):
            reply.result = shard.function(*shard.arguments)
        else:
            reply.tables = tables.PackedTables.of(self._finish(shard, reply))
        reply.busy_seconds = time.perf_counter() - started
        return reply

    def _finish(self, pack: Pack, reply: Reply) -> tables.Tables:
        experiments, p_values = [], []
        intervals: list[Interval] = []
        for job, so_far in pack.members:
            with recorded(job.name, reply.failures):
                analysis = job.open()
                sums = analysis.finish(so_far, partial(self._simulate, analysis, reply))
                rows = result_rows(analysis, tallies := settled(sums))
                table = tables.p_values_table(p_value_columns(analysis, tallies))
                outline = Outline.of(analysis.experiment, analysis.settings.metric)
                reply.outcomes[job.name] = outcome_of(rows, outline)
                intervals += rows
                design, settings = (
                    analysis.design.to_mapping(),
                    analysis.settings.model_dump(mode="json"),
                )
                experiments.append(
                    tables.StoredExperiment(analysis.experiment, design, settings, job.fingerprint)
                )
                p_values.append(table)
                if not len(so_far):
                    reply.saved.append(Saved.of(job.fingerprint, sums, whole=True))
        return tables.Tables(
            tables.experiments_table(experiments),
            tables.concatenate(p_values, tables.P_VALUES),
            tables.intervals_table(intervals),
        )

    def _simulate(self, analysis: Analysis, reply: Reply, probes: Probes) -> Sums:
        started, experiment = time.perf_counter(), analysis.experiment
        # A warm-up simulates a little, so it is done once for each choice of kernels.
        kernels = (
            analysis.design.policy.name,
            analysis.observed.arms.family.name,
            experiment.per_unit and len(experiment.arms),
            frozenset((type(one.method), one.reweighted) for one in analysis.questions),
        )
        if kernels not in self._warm:
            analysis.warm_up()
            self._warm.add(kernels)
        warmed = time.perf_counter()
        sums = analysis.simulate(probes)
        reply.trajectories += int(trajectories(probes).sum())
        reply.warm_up_seconds += warmed - started
        reply.simulate_seconds += time.perf_counter() - warmed
        return sums

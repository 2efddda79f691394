"""What an actor does with a shard. A plain class, which the pool turns into a Ray actor."""

import pickle
import time
from functools import partial

from sbi_ray.experiment import Interval
from sbi_ray.fleet.failures import recorded
from sbi_ray.fleet.shards import Pack, Reply, Shard, Slice
from sbi_ray.inference import results
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.evidence import p_value_columns, tallies_from
from sbi_ray.inference.tallies import Probes, Tallies
from sbi_ray.storage import tables


class Worker:
    def __init__(self) -> None:
        self._warm: set[tuple[str, bool, bool]] = set()

    def ready(self) -> None:
        """Answers once the actor has a CPU and has imported the package."""

    def work(self, pickled_shard: bytes) -> Reply:
        # Unpickling rebuilds the analyses, so it is done here, where it counts as busy time.
        started = time.perf_counter()
        reply = self.carry_out(pickle.loads(pickled_shard))
        reply.busy_seconds = time.perf_counter() - started
        return reply

    def carry_out(self, shard: Shard) -> Reply:
        reply = Reply()
        if isinstance(shard, Slice):
            with recorded(shard.analysis.experiment.name, reply.failures):
                reply.tallies = self._simulate(shard.analysis, reply, shard.probes)
        else:
            reply.tables = self._finish(shard, reply)
        return reply

    def _finish(self, pack: Pack, reply: Reply) -> tables.Tables:
        experiments, p_values = [], []
        intervals: list[Interval] = []
        for analysis, so_far in pack.members:
            with recorded(analysis.experiment.name, reply.failures):
                tallies = analysis.complete(so_far, partial(self._simulate, analysis, reply))
                table = tables.p_values_table(p_value_columns(analysis, tallies))
                stored = tables.StoredExperiment(
                    analysis.experiment,
                    analysis.design.to_mapping(),
                    analysis.settings.model_dump(mode="json"),
                )
                # From the table as stored, so that an audit starts from the very same numbers.
                intervals += results.intervals(
                    analysis, tallies_from(analysis, tables.p_values_from(table))
                )
                experiments.append(stored)
                p_values.append(table)
        return tables.Tables(
            tables.experiments_table(experiments),
            tables.concatenate(p_values, tables.P_VALUES),
            tables.intervals_table(intervals),
        )

    def _simulate(self, analysis: Analysis, reply: Reply, probes: Probes) -> Tallies:
        started = time.perf_counter()
        # A warm-up simulates a little, so it is done once for each choice of kernels.
        kernels = (repr(analysis.design), analysis.arms.binary, analysis.experiment.per_unit)
        if kernels not in self._warm:
            analysis.warm_up()
            self._warm.add(kernels)
        warmed = time.perf_counter()
        tallies = analysis.simulate(probes)
        reply.warm_up_seconds += warmed - started
        reply.simulate_seconds += time.perf_counter() - warmed
        return tallies

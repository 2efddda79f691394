"""However shards are cut and whenever they return, the results are the in-process ones."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbi_ray.designs import load_design
from sbi_ray.fleet.execution.scheduler import LONGEST_SHARD, Scheduler
from sbi_ray.fleet.execution.shards import Pack, Slice
from sbi_ray.fleet.execution.worker import Worker
from sbi_ray.fleet.jobs import Job
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.results.rows import result_rows
from sbi_ray.inference.settings import Settings
from sbi_ray.storage.tables import EXPERIMENTS, INTERVALS, intervals_from, unpacked_table
from tests.support.fleets import THOMPSON, experiment


class Broken(Analysis):
    def __reduce__(self):
        return Broken, super().__reduce__()[1]

    def simulate(self, probes):
        raise ZeroDivisionError("in a kernel")


def job(name, simulations, kind=Analysis, **options):
    chosen = Settings(simulations=simulations, **options)
    return Job.of(kind(experiment(name), load_design(THOMPSON), chosen))


def _names(tables):
    return unpacked_table([tables.experiments], EXPERIMENTS)["experiment"].to_pylist()


def carry_out(scheduler, room, seed, losses=0.0, replies=None):
    """Work with `room` shards in flight, which return in a random order or are lost."""
    order, in_flight, shards, intervals = random.Random(seed), [], [], []
    while in_flight or not scheduler.finished:
        while len(in_flight) < room and (shard := scheduler.next_shard()):
            in_flight.append(shard)
        shards.append(shard := in_flight.pop(order.randrange(len(in_flight))))
        if order.random() < losses:
            scheduler.lost(shard, at_fault=shard.deaths < 2)
            continue
        scheduler.accept(shard, reply := Worker().work(shard))
        if replies is not None:
            replies.append(reply)
        if reply.tables is not None:
            intervals += intervals_from(unpacked_table([reply.tables.intervals], INTERVALS))
    return shards, sorted(intervals, key=lambda interval: interval.experiment)


@pytest.fixture(scope="module")
def fleet():
    jobs = [job("large", 20_000), *(job(f"small-{n}", 50, drift="none") for n in range(6))]
    return jobs, [row for one in map(Job.open, jobs) for row in result_rows(one, one.complete())]


@settings(max_examples=5)
@given(workers=st.integers(1, 40), seed=st.integers(0, 1000))
def test_against_the_in_process_analysis(fleet, workers, seed):
    jobs, expected = fleet
    assert carry_out(Scheduler(jobs, workers), 2 * workers, seed, losses=0.3)[1] == expected


def test_large_experiments_are_sliced_and_small_ones_share_a_shard(fleet):
    shards, _ = carry_out(Scheduler(fleet[0], 1), 2, seed=0)
    sliced = {shard.job.name for shard in shards if isinstance(shard, Slice)}
    assert sliced == {"large"}
    assert max(len(shard.members) for shard in shards if isinstance(shard, Pack)) > 1


def test_a_huge_experiment_is_handed_out_lazily_in_short_shards():
    scheduler = Scheduler([job("huge", 100_000_000, grid="0:1:1000")], 2)
    assert all(0 < scheduler.next_shard().cost <= 1.5 * LONGEST_SHARD for _ in range(20))


@pytest.mark.parametrize(("simulations", "sliced"), [(50, False), (4000, True)])
def test_an_experiment_that_raises_fails_once_and_alone(fleet, simulations, sliced):
    jobs, expected = fleet
    scheduler = Scheduler([*jobs, job("broken", simulations, Broken)], 2)
    assert scheduler.split_experiments == 1 + sliced
    assert carry_out(scheduler, 4, seed=0)[1] == expected
    assert [(failure.experiment, failure.reason) for failure in scheduler.failures] == [
        ("broken", "ZeroDivisionError: in a kernel")
    ]


@settings(max_examples=5)
@given(workers=st.lists(st.integers(1, 40), min_size=3, max_size=3), seed=st.integers(0, 1000))
def test_any_checkpoints_of_any_earlier_runs_give_the_same_numbers(fleet, workers, seed):
    (jobs, expected), earlier, later, saved = fleet, [], [], {}
    for count in workers[:2]:
        carry_out(Scheduler(jobs, count), 4, seed, replies=earlier)
    for reply in random.Random(seed).sample(earlier, len(earlier) // 2):
        for piece in reply.saved:
            saved.setdefault(piece.fingerprint, []).append(piece)
    assert carry_out(Scheduler(jobs, workers[2], saved), 4, seed, replies=later)[1] == expected
    assert sum(reply.trajectories for reply in later) < sum(r.trajectories for r in earlier) / 2


def test_only_the_experiment_that_kills_its_workers_fails(fleet):
    scheduler, finished = Scheduler([*fleet[0], job("deadly", 50)], 1), []
    while shard := scheduler.next_shard():
        if isinstance(shard, Pack) and "deadly" in [member.name for member, _ in shard.members]:
            scheduler.lost(shard, at_fault=True)
            continue
        scheduler.accept(shard, reply := Worker().work(shard))
        finished += _names(reply.tables) if reply.tables else []
    assert sorted(finished) == [one.name for one in fleet[0]]
    assert [failure.experiment for failure in scheduler.failures] == ["deadly"]

"""However shards are cut and whenever they return, the results are the in-process ones."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbi_ray.designs import load_design
from sbi_ray.fleet.schedule import LONGEST_SHARD, Schedule
from sbi_ray.fleet.shards import Pack, Slice
from sbi_ray.fleet.worker import Worker
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.settings import Settings
from sbi_ray.storage.tables import intervals_from
from tests.support.fleets import THOMPSON, experiment


class Broken(Analysis):
    def simulate(self, probes):
        raise ZeroDivisionError("in a kernel")


def analysis(name, simulations, kind=Analysis, **options):
    chosen = Settings(simulations=simulations, **options)
    return kind(experiment(name), load_design(THOMPSON), chosen)


def carry_out(schedule, room, seed):
    """Work with `room` shards in flight, which return in a random order."""
    order, in_flight, shards, intervals = random.Random(seed), [], [], []
    while in_flight or not schedule.finished:
        while len(in_flight) < room and (shard := schedule.next_shard()):
            in_flight.append(shard)
        shards.append(shard := in_flight.pop(order.randrange(len(in_flight))))
        schedule.accept(shard, reply := Worker().carry_out(shard))
        if reply.tables is not None:
            intervals += intervals_from(reply.tables.intervals)
    return shards, sorted(intervals, key=lambda interval: interval.experiment)


@pytest.fixture(scope="module")
def fleet():
    analyses = [analysis("large", 2000), *(analysis(f"small-{n}", 50) for n in range(4))]
    return analyses, [interval for one in analyses for interval in one.intervals(one.complete())]


@settings(max_examples=5)
@given(workers=st.integers(1, 40), seed=st.integers(0, 1000))
def test_against_the_in_process_analysis(fleet, workers, seed):
    analyses, expected = fleet
    assert carry_out(Schedule(analyses, workers), 2 * workers, seed)[1] == expected


def test_large_experiments_are_sliced_and_small_ones_share_a_shard(fleet):
    shards, _ = carry_out(Schedule(fleet[0], 1), 2, seed=0)
    sliced = {shard.analysis.experiment.name for shard in shards if isinstance(shard, Slice)}
    assert sliced == {"large"}
    assert max(len(shard.members) for shard in shards if isinstance(shard, Pack)) > 1


def test_a_huge_experiment_is_handed_out_lazily_in_short_shards():
    schedule = Schedule([analysis("huge", 100_000_000, grid="0:1:1000")], 2)
    assert all(0 < schedule.next_shard().cost <= 1.5 * LONGEST_SHARD for _ in range(20))


@pytest.mark.parametrize("simulations", [50, 4000])
def test_an_experiment_that_raises_fails_once_and_alone(fleet, simulations):
    analyses, expected = fleet
    schedule = Schedule([*analyses, analysis("broken", simulations, Broken)], 2)
    assert carry_out(schedule, 4, seed=0)[1] == expected
    assert [(failure.experiment, failure.reason) for failure in schedule.failures] == [
        ("broken", "ZeroDivisionError: in a kernel")
    ]

"""Actors and nodes come and go, and the numbers stay those of `analyze`."""

import os
import signal
import time

import pytest

from sbi_ray.fleet.execution import dispatch, scheduler
from tests.support.clusters import until
from tests.support.disturbed import run_here, whole_run
from tests.support.fleets import write_manifest


@pytest.fixture
def disturbed(fleet, nodes, tmp_path):
    """Run on three actors, held at the gate until `script` has ended.

    The script yields each state it waits for, and the driver's loop goes on meanwhile.
    """

    def run(manifest, script):
        awaited, deadline = next(script), time.monotonic() + 300

        def tick():
            nonlocal awaited
            assert time.monotonic() < deadline, f"never came: {awaited}"
            while awaited and awaited():
                awaited = next(script, None)
            if not awaited:
                fleet.open_gate()

        fleet.close_gate()
        run_here(manifest, tmp_path / "out", nodes.address, workers=3, tick=tick)
        assert awaited is None
        return whole_run(tmp_path / "out")

    return run


def test_a_killed_actor_lost_nodes_and_nodes_that_join(fleet, nodes, disturbed):
    def script():
        # The third actor has no CPU, which is the demand that an autoscaler answers.
        yield lambda: len(fleet.held()) == 2 and len(nodes.actors("PENDING_CREATION")) == 1
        os.kill(killed := min(fleet.held()), signal.SIGKILL)
        yield lambda: len(fleet.held() - {killed}) == 2
        nodes.add(1)
        yield lambda: len(fleet.held()) == 3
        nodes.lose_all_workers()
        yield lambda: len(nodes.actors("PENDING_CREATION")) == 3
        nodes.add(2)

    run = disturbed(fleet.manifest, script())
    assert run.intervals() == fleet.intervals
    assert run.record.work.lost_actors == 4
    assert run.record.work.trajectories == fleet.trajectories
    until(lambda: not nodes.actors("ALIVE") + nodes.actors("PENDING_CREATION"))


def test_idle_actors_go_and_a_lost_node_is_not_an_experiments_fault(
    fleet, nodes, disturbed, tmp_path, monkeypatch
):
    monkeypatch.setattr(dispatch, "_IDLE_SECONDS", 1.0)
    monkeypatch.setattr(scheduler, "SHORTEST_SHARD", 10.0)  # so there is a single shard
    monkeypatch.setattr(scheduler, "MOST_DEATHS", 1)  # which any real blame would condemn
    entry = f'log = "{fleet.folder}/large.csv"\ndesign = "{fleet.folder}/design.toml"'
    manifest = write_manifest(tmp_path, entry, defaults="seed = 7\nsimulations = 12_000")

    def only_the_busy_actor_is_left():
        (held, alive) = fleet.held(), set(nodes.actors("ALIVE"))
        return len(held) == 1 and alive == held and not nodes.actors("PENDING_CREATION")

    def script():
        yield only_the_busy_actor_is_left
        nodes.lose_all_workers()
        yield lambda: len(nodes.actors("PENDING_CREATION")) == 3
        nodes.add(2)

    run = disturbed(manifest, script())
    assert run.intervals() == [row for row in fleet.intervals if row.experiment == "large"]

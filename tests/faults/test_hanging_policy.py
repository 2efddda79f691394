"""A policy that never returns fails its own experiment, and no other."""

import shutil

import pytest

from sbi_ray.fleet.execution import scheduler
from tests.support import commands, own_policies
from tests.support.disturbed import run_here
from tests.support.fleets import write_log, write_manifest


@pytest.fixture
def folder(tmp_path):
    write_log(tmp_path / "log.csv", means=(0.3, 0.5))
    shutil.copy(own_policies.__file__, tmp_path)
    (tmp_path / "stuck.py").write_text("while True: pass")
    return tmp_path


def test_in_a_run(nodes, folder, monkeypatch):
    monkeypatch.setattr(scheduler, "MOST_DEATHS", 2)
    monkeypatch.setattr(scheduler, "SHORTEST_SHARD", 10.0)  # so that each waits only once
    designs = {
        "import": '"stuck:policy", time_limit = 1',
        "call": '"own_policies:retries_for_ever", time_limit = 1',
        "compiled": '"own_policies:hangs_in_compiled_code", time_limit = 1',
        "good": '"own_policies:epsilon_greedy", options = { epsilon = 0.5 }',
    }
    entries = (
        f'log = "log.csv"\nname = "{name}"\ndesign = {{ policy = {policy} }}'
        for name, policy in designs.items()
    )
    run = run_here(write_manifest(folder, *entries), folder / "out", nodes.address)
    reasons = {failure.experiment: failure.reason for failure in run.record.summary.failures}
    assert "took over 1 s to import" in reasons.pop("import")
    assert "took over 1 s for one call" in reasons.pop("call")
    assert "crash or hang" in reasons.pop("compiled")
    assert (reasons, {row.experiment for row in run.intervals()}) == ({}, {"good"})


@pytest.mark.parametrize("policy", ["stuck:policy", "own_policies:retries_for_ever"])
def test_in_analyze(folder, policy):
    (design := folder / "design.toml").write_text(f'policy = "{policy}"\ntime_limit = 0.5')
    said = commands.sbi_ray("analyze", folder / "log.csv", "--design", design, status=2)
    assert f"the policy '{policy}' took over 0.5 s" in said.stderr

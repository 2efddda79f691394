"""Bad experiments fail alone, a bad set-up fails before any work, and no secret is repeated."""

import os
import shutil

import pytest

import sbi_ray
from sbi_ray.redaction import redacted
from tests.support import commands, gated_policy, own_policies
from tests.support.disturbed import run_here, whole_run
from tests.support.fleets import THOMPSON, write_log, write_manifest
from tests.support.servers import BUCKET, SECRET_KEY, free_ports, skip_on_moto

PASSWORD = "open-sesame"


def test_bad_experiments_fail_alone_and_an_edited_policy_is_not_reused(nodes, tmp_path):
    log, out = write_log(tmp_path / "good.csv", means=(0.3, 0.5)), tmp_path / "out"
    (tmp_path / "corrupt.parquet").write_bytes(b"PAR1 and no more")
    for module in (own_policies, gated_policy):
        shutil.copy(module.__file__, tmp_path)
    designs = {
        "own": '"own_policies:epsilon_greedy", options = { epsilon = 0.5 }',
        "misspelt": '"thomson"',
        "raises": '"own_policies:divides_by_zero"',
        "deadly": '"own_policies:kills_its_process"',
        "indiscreet": '"gated_policy:tells_secrets"',
    }
    good, own, *bad = [
        'log = "good.csv"',
        *(
            f'log = "good.csv"\nname = "{name}"\ndesign = {{ policy = {policy} }}'
            for name, policy in designs.items()
        ),
    ]
    manifest = write_manifest(tmp_path, good, own, *bad, 'log = "corrupt.parquet"')
    said = commands.sbi_ray("run", manifest, "--out", out, "--address", nodes.address, status=3)

    run = whole_run(out)
    reasons = {failure.experiment: failure.reason for failure in run.record.summary.failures}
    assert set(reasons) == {"misspelt", "raises", "deadly", "indiscreet", "corrupt.parquet"}
    assert "thompson" in reasons["misspelt"]
    assert "ZeroDivisionError" in reasons["raises"]
    assert "worker died" in reasons["deadly"]
    assert "[AWS_SECRET_ACCESS_KEY] opens https://[credentials]@db/x" in reasons["indiscreet"]
    stored = b"".join(path.read_bytes() for path in out.rglob("*") if path.is_file())
    assert SECRET_KEY not in said.stdout + said.stderr + stored.decode("latin-1")

    def expected(epsilon):
        policy = {"policy": f"{own_policies.__name__}:epsilon_greedy"}
        designs = {"good": THOMPSON, "own": policy | {"options": {"epsilon": epsilon}}}
        return [
            row
            for name, design in designs.items()
            for row in sbi_ray.analyze(log, design, name=name, simulations=200, seed=7)
        ]

    assert run.intervals() == expected(0.5)
    module = tmp_path / "own_policies.py"
    module.write_text(module.read_text().replace("    best =", "    epsilon /= 2\n    best ="))
    run = run_here(write_manifest(tmp_path, good, own), out, nodes.address)
    assert (run.record.summary.reused, run.intervals()) == (1, expected(0.25))


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        ("credentials", 1, "Check your AWS credentials"),
        ("output bucket", 2, "no such bucket"),
        ("log bucket", 2, "no such bucket"),
        ("endpoint", 1, "AWS_ENDPOINT_URL"),
        ("not ray", 1, "No Ray cluster answers"),
    ],
)
def test_a_bad_set_up_fails_before_ray_is_joined(s3_endpoint, tmp_path, fault, status, message):
    """No cluster is at the address, so the other messages show that theirs came first."""
    if fault == "credentials":
        skip_on_moto("check of credentials")
    write_log(tmp_path / "a.csv")
    log = "s3://absent/logs" if fault == "log bucket" else "a.csv"
    out = f"s3://{'absent' if fault == 'output bucket' else BUCKET}/refused"
    closed = f"127.0.0.1:{free_ports(1)[0]}"
    # An HTTP server's port, as when the dashboard's is given for the head's.
    address = s3_endpoint.removeprefix("http://") if fault == "not ray" else closed
    changed = {
        "credentials": {"AWS_SECRET_ACCESS_KEY": PASSWORD},
        "endpoint": {"AWS_ENDPOINT_URL": f"http://me:{PASSWORD}@{closed}"},
    }
    manifest = write_manifest(tmp_path, f'log = "{log}"')
    environment = os.environ | changed.get(fault, {})
    said = commands.sbi_ray(
        "run", manifest, "--out", out, "--address", address, status=status, env=environment
    )
    assert message in said.stderr
    assert PASSWORD not in said.stderr


def test_redaction_leaves_no_part_of_a_secret(monkeypatch):
    monkeypatch.setenv("A_TOKEN", "12345678")
    monkeypatch.setenv("B_TOKEN", "12345678-and-more")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"https://me:{PASSWORD}@store")
    assert redacted(f"12345678-and-more, {PASSWORD}") == "[B_TOKEN], [AWS_ENDPOINT_URL]"

"""The embedded Ray, started by a user who has set none of Ray's switches."""

import ipaddress
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from sbi_ray.fleet.execution.cluster import private_home
from tests.support import embedded_ray
from tests.support.servers import ACCESS_KEY, BUCKET, SECRET_KEY

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    (home / ".aws").mkdir()
    (home / ".aws" / "credentials").write_text(
        f"[team]\naws_access_key_id = {ACCESS_KEY}\naws_secret_access_key = {SECRET_KEY}\n"
    )
    return home


@pytest.fixture(scope="module")
def seen(home, s3_endpoint):
    kept = ("AWS_ENDPOINT_URL", "AWS_EC2_METADATA_DISABLED", "AWS_DEFAULT_REGION")
    environment = {
        name: value
        for name, value in os.environ.items()
        if name in kept or not name.startswith(("AWS_", "RAY_"))
    }
    done = subprocess.run(
        [sys.executable, embedded_ray.__file__, f"s3://{BUCKET}/embedded"],
        env=environment | {"HOME": str(home), "AWS_PROFILE": "team"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_every_socket_is_on_loopback_behind_a_token(seen):
    assert len(seen["listeners"]) >= 4  # the head, the node, the driver and the actor
    for text in seen["listeners"] + seen["peers"]:
        assert ipaddress.ip_address(text.removeprefix("::ffff:")).is_loopback
    assert seen["authentication"] == "token"


def test_the_head_has_the_switches_against_usage_reports_and_the_metadata_probe(seen):
    assert seen["usage_stats"] == "0"
    assert seen["bootstrap_file"]


def test_the_users_aws_profile_works_in_the_driver_and_in_actors(seen):
    assert seen["read_by_driver"] == "hello"


def test_no_autoscaler_api_server_or_log_forwarder_is_started(seen):
    assert "raylet" in seen["scripts"]
    assert not {"monitor.py", "dashboard.py", "log_monitor.py"} & {*seen["scripts"]}


def test_actors_use_one_thread(seen):
    assert seen["threads"] == {"numba": 1, "openmp": "1"}


def test_no_files_are_left(seen, home):
    left = (path for path in home.rglob("*") if ".cache" not in path.parts)  # the kernels' cache
    assert sorted(path.name for path in left) == [".aws", "credentials"]
    assert {path.name for path in home.glob(".cache/*")} <= {"sbi-ray"}
    assert not Path(seen["ray_home"]).exists()


def test_on_windows_the_home_is_in_the_users_temporary_folder_however_long(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "tempdir", str(tmp_path))
        patch.setattr(sys, "platform", "win32")
        with private_home() as home:
            assert home.parent == tmp_path

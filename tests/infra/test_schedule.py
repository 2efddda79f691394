"""The CronJob's script, run against a stand-in for kubectl that keeps one RayJob in a folder."""

import os
import subprocess

import pytest

from tests.infra import files

KUBECTL = """#!/bin/sh
case "$1" in
  get) for last; do :; done; last=${last##*.}; cat "rayjob/${last%?}" 2>/dev/null || true ;;
  delete) echo delete >> changes; rm -r rayjob ;;
  create) mkdir rayjob && echo create >> changes && echo Running > rayjob/jobDeploymentStatus ;;
esac
"""
# The job ends while the script waits for it.
SLEEP = """#!/bin/sh
echo "$DEPLOYMENT" > rayjob/jobDeploymentStatus; echo "$JOB" > rayjob/jobStatus
"""


def launch(folder, before, deployment="Complete", job="SUCCEEDED"):
    """Whether the script succeeded, and what it changed."""
    for name, text in (("kubectl", KUBECTL), ("sleep", SLEEP)):
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    (folder / "changes").touch()
    if before is not None:
        (folder / "rayjob").mkdir()
        (folder / "rayjob/jobDeploymentStatus").write_text(before)
    environment = {"PATH": f"{folder}:{os.defpath}", "DEPLOYMENT": deployment, "JOB": job}
    command = files.schedule_pod()["containers"][0]["command"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, timeout=60)
    return done.returncode == 0, (folder / "changes").read_text().split()


@pytest.mark.parametrize("before", ["", "Initializing", "Running", "Retrying", "Suspended"])
def test_an_unfinished_night_is_left_alone_and_no_other_starts(tmp_path, before):
    assert launch(tmp_path, before) == (False, [])


@pytest.mark.parametrize("before", ["Complete", "Failed", "ValidationFailed"])
def test_a_finished_night_is_replaced(tmp_path, before):
    assert launch(tmp_path, before) == (True, ["delete", "create"])


@pytest.mark.parametrize(
    ("deployment", "job"),
    [("Complete", "SUCCEEDED"), ("Complete", "STOPPED"), ("Failed", "FAILED")],
)
def test_only_a_job_that_succeeded_counts_as_a_success(tmp_path, deployment, job):
    assert launch(tmp_path, None, deployment, job) == (job == "SUCCEEDED", ["create"])


def test_the_schedule_watches_the_rayjob_that_it_creates():
    name = files.kubernetes("RayJob")["metadata"]["name"]
    assert f"job=rayjob/{name}\n" in files.schedule_pod()["containers"][0]["command"][-1]
    assert files.kubernetes("Role")["rules"][-1]["resourceNames"] == [name]
    assert files.kubernetes("CronJob")["spec"]["concurrencyPolicy"] == "Forbid"

"""The real `ray job submit`, with the files' own commands, on a real cluster and S3 server."""

import json
import os
import secrets
import shlex
import shutil
import subprocess
import sys
import time
from io import BytesIO

import pandas as pd
import pytest
import requests
import yaml

from sbi_ray.storage.pruning import prune
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.store import open_store
from tests.infra import files
from tests.support.commands import rows, sbi_ray
from tests.support.fleets import write_log
from tests.support.servers import BIN, free_ports, ray_node
from tests.support.stored_runs import write_run


@pytest.fixture(scope="module")
def cluster(s3_endpoint):
    """The launcher file's head, given two CPUs. Yields a client's environment."""
    launcher = files.launcher()
    port, dashboard, client = free_ports(3)
    environment = os.environ | {
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
        "RAY_AUTH_MODE": launcher["auth_mode"],
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }
    # Not the `ray stop` before it, which ends every Ray on the machine, nor AWS's autoscaler.
    start = launcher["head_start_ray_commands"][-1].removeprefix("ray start ").split()
    options = [word for word in start if not word.startswith("--autoscaling-config")]
    # The last of a repeated option counts.
    options += [f"--port={port}", f"--dashboard-port={dashboard}", "--num-cpus=2"]
    with ray_node(*options, f"--ray-client-server-port={client}", environment=environment):
        yield environment | {"DASHBOARD": f"http://127.0.0.1:{dashboard}"}


class Site:
    """A copy of the checkout's jobs, with its logs and results on the test's S3 server."""

    def __init__(self, folder, uri, environment):
        self.folder, self.environment = folder, environment
        self.logs, self.out = open_store(f"{uri}/logs"), open_store(f"{uri}/out")
        self._places = {
            "s3://example-logs/bandits": self.logs.location,
            "s3://example-results/nightly": self.out.location,
            "http://127.0.0.1:8265": environment["DASHBOARD"],
            "/tmp/sbi-ray-nightly.lock": str(folder / "lock"),
            "/app/": f"{folder}/",
        }
        shutil.copytree(files.ROOT / "jobs/examples", folder / "jobs/examples")
        shutil.copy(files.ROOT / "jobs/nightly.py", folder / "jobs")
        self.manifest = folder / "jobs/examples/nightly.toml"
        text = self._local(self.manifest.read_text())
        self.manifest.write_text(text.replace("[defaults]", "[defaults]\nsimulations = 200"))

    def _local(self, text):
        for there, here in self._places.items():
            text = text.replace(there, here)
        return text

    def upload(self, name, **options):
        log = write_log(self.folder / f"{name}.parquet", **options)
        self.logs.write(f"experiment={name}/part-0.parquet", log.read_bytes())
        return log

    def start(self, command):
        return subprocess.Popen(
            shlex.split(self._local(command)),
            cwd=self.folder,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, command, status=0):
        process = self.start(command)
        output, _ = process.communicate(timeout=600)
        assert process.returncode == status, output
        return output

    def last_job(self):
        token = {"Authorization": f"Bearer {self.environment['RAY_AUTH_TOKEN']}"}
        jobs = requests.get(f"{self.environment['DASHBOARD']}/api/jobs/", headers=token).json()
        return max(jobs, key=lambda job: job["start_time"])

    def counts(self):
        run_id = json.loads(self.out.read("latest.json"))["run_id"]
        summary = json.loads(self.out.read(f"runs/{run_id}/summary.json"))
        return summary["computed"], summary["reused"], summary["failed"]

    def table(self):
        return pd.read_parquet(BytesIO(self.out.read("latest/intervals.parquet")))

    def runs(self):
        return {key.split("/")[1] for key in self.out.list("runs")}


@pytest.fixture
def site(tmp_path, s3_uri, cluster):
    return Site(tmp_path, s3_uri, cluster)


def test_the_dashboard_wants_the_token(cluster):
    assert requests.get(f"{cluster['DASHBOARD']}/api/jobs/").status_code == 401


def test_the_second_night_simulates_only_the_experiment_that_changed(site):
    for seed, name in enumerate(["banner", "checkout", "pricing"]):
        site.upload(name, seed=seed)
    site.run(files.documented_command())
    assert site.counts() == (3, 0, 0)
    first, first_work = site.table(), StoredRun(site.out).record.work

    site.upload("checkout", means=(0.6, 0.4, 0.2))
    site.run(files.documented_command())
    assert site.counts() == (1, 2, 0)
    assert 0 < StoredRun(site.out).record.work.trajectories < first_work.trajectories / 2
    second, changed = site.table(), first.experiment == "checkout"
    pd.testing.assert_frame_equal(second[~changed], first[~changed])
    assert (second[changed].lower != first[changed].lower).all()
    assert len(site.runs()) == 2


def test_a_stopped_job_resumes_to_the_numbers_of_analyze(site):
    log, gate = site.upload("held"), site.folder / "gate"
    gate.touch()
    shutil.copy(files.ROOT / "tests/infra/held_policy.py", site.folder / "jobs")
    design = site.folder / "jobs/held.toml"
    design.write_text(f'policy = "held_policy:uniform"\noptions = {{ gate = "{gate}" }}\n')
    site.manifest.write_text(
        f'[[experiments]]\nlog = "{site.logs.location}/"\n'
        'design = "../held.toml"\nsimulations = 100_000\n'  # enough for several shards
    )
    command = f"{files.documented_command()} --workers 1"
    submission = site.start(command)
    deadline = time.monotonic() + 300
    while not gate.with_suffix(".reached").exists():
        assert submission.poll() is None, submission.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.1)
    site.run(f"ray job stop --address http://127.0.0.1:8265 {site.last_job()['submission_id']}")
    submission.communicate(timeout=60)
    assert (submission.returncode, site.last_job()["status"]) == (0, "STOPPED")
    assert site.out.read("latest.json") is None

    gate.unlink()
    site.run(command)
    assert StoredRun(site.out).record.work.resumed_experiments == 1
    expected = rows("analyze", log, "--design", design, "--simulations", 100_000)
    assert rows("show", site.out.location) == expected


def test_the_rayjob_publishes_and_prunes_despite_a_bad_log_and_exits_with_3(site):
    site.upload("good")
    site.logs.write("experiment=bad/part-0.parquet", b"PAR1 and no more")
    released = open_store(str(files.ROOT / "tests/storage/released/format-1"))
    for key in released.list("runs"):
        site.out.write(key, released.read(key))
    site.out.write("runs/not-ours/run.json", b"{}")
    spec = files.kubernetes("RayJob")["spec"]
    runtime = shlex.quote(json.dumps(yaml.safe_load(spec["runtimeEnvYAML"])))
    submit = f"ray job submit --address http://127.0.0.1:8265 --runtime-env-json {runtime}"
    site.run(f"{submit} -- {spec['entrypoint']} --keep 1", status=1)
    assert site.last_job()["driver_exit_code"] == 3
    assert site.counts() == (1, 0, 1)
    assert site.runs() == {StoredRun(site.out).run_id, "not-ours"}


@pytest.mark.skipif(not shutil.which("flock"), reason="flock is not installed")
def test_the_crontab_runs_only_when_no_other_night_holds_the_lock(site):
    import fcntl

    site.upload("good")
    with (site.folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "failed to get lock" in site.run(files.cron_command(), status=1)
    assert not site.runs()
    site.run(files.cron_command())
    assert site.counts() == (1, 0, 0)


def test_nothing_is_pruned_when_nothing_was_published(tmp_path):
    out = open_store(str(tmp_path))
    for name in ("older", "old"):
        write_run(out, name)
    nightly = [files.ROOT / "jobs/nightly.py", tmp_path / "absent.toml", "--out", tmp_path]
    done = sbi_ray(*nightly, "--keep", 1, program=sys.executable, status=2)
    assert "absent.toml" in done.stderr
    assert prune(out, 1, dry_run=True) == ["older"]


def test_the_images_default_command_runs():
    line = (files.INFRA / "Dockerfile").read_text().splitlines()[-1]
    program, *arguments = json.loads(line.removeprefix("CMD "))
    assert "analyze" in sbi_ray(*arguments, program=BIN / program).stdout

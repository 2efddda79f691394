"""A night on a head and two workers, each a host of its own, of which one is cut off."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

import sbi_ray
from tests.support import servers
from tests.support.clusters import until
from tests.support.fleets import write_manifest
from tests.support.hosts import hosts

DAYS, ROWS = 6, 400_000
BUCKET = f"s3://{servers.BUCKET}"
UPLOAD = f"""
import pathlib, sys, time, boto3
client = boto3.client("s3")
for attempt in range(100):
    try:
        client.list_buckets()["Buckets"] or client.create_bucket(Bucket="{servers.BUCKET}")
        for path in pathlib.Path(sys.argv[1]).iterdir():
            client.upload_file(path, "{servers.BUCKET}", f"logs/{{path.name}}")
        break
    except Exception:
        time.sleep(1)
"""
# Ray would take about a minute to miss a silent node.
QUICK_HEALTH_CHECKS = {"RAY_health_check_period_ms": "500", "RAY_health_check_timeout_ms": "4000"}


def write_days(folder):
    folder.mkdir()
    for day in range(DAYS):
        rng = np.random.default_rng(day)
        columns = {"experiment": rng.choice(list("wxyz"), ROWS), "day": day}
        columns |= {
            "user_id": np.arange(ROWS) + day * ROWS + 1,
            "arm": rng.choice(["a", "b"], ROWS),
        }
        frame = pd.DataFrame(columns | {"outcome": rng.binomial(1, 0.1, ROWS)})
        frame.to_csv(folder / f"{day}.csv", index=False)
    return (folder / "0.csv").stat().st_size


@pytest.mark.filterwarnings("ignore::sbi_ray.ResultWarning")
def test_a_worker_is_cut_off_while_it_reads(tmp_path):
    servers.program("weed")
    with ExitStack() as stack:
        storage, head, lost, survivor = stack.enter_context(hosts(4))
        assert "default" not in head.run("ip", "route")
        file_bytes = write_days(logs := tmp_path / "logs")
        environment = os.environ | QUICK_HEALTH_CHECKS
        environment |= {"AWS_ENDPOINT_URL": f"http://{storage.address}:8333"}
        del environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]  # which keeps Ray on loopback
        (data := tmp_path / "s3").mkdir()
        command = storage.command(*servers.seaweedfs_command(data, storage.address))
        stack.enter_context(servers.running(command, data, lambda: True))
        head.run(sys.executable, "-c", UPLOAD, logs, env=environment)

        for host in (head, lost, survivor):
            role = [f"--address={head.address}:6379", "--num-cpus=1"]
            role = ["--head", "--num-cpus=0"] if host is head else role
            role.append(f"--node-ip-address={host.address}")
            stack.enter_context(servers.ray_node(*role, environment=environment, on=host))

        (folder := tmp_path / "job").mkdir()
        write_manifest(folder, f'log = "{BUCKET}/logs"\ndesign = "uniform"\nreference = "a"')
        night = ["run", "manifest.toml", "--out", f"{BUCKET}/runs", "--address", "auto"]
        submit = [servers.BIN / "ray", "job", "submit", "--address", "http://127.0.0.1:8265"]
        submit += ["--working-dir", folder, "--", sys.executable, "-m", "sbi_ray", *night]
        environment |= {"HOME": str(tmp_path)}
        with (said := tmp_path / "said").open("w") as file:
            job = subprocess.Popen(head.command(*submit), env=environment, stdout=file, stderr=file)
        stack.callback(job.wait)
        stack.callback(job.kill)

        # It has begun to download a log, and cannot yet have sent back its totals.
        until(lambda: job.poll() is not None or lost.bytes_received > file_bytes / 2)
        lost.cut_off()
        assert job.poll() is None, said.read_text()
        assert job.wait(200) == 0, said.read_text()
        assert "4 computed, 0 reused, 0 failed" in said.read_text()
        assert survivor.bytes_received > (DAYS - 1) * file_bytes
        show = [sys.executable, "-m", "sbi_ray", "show", f"{BUCKET}/runs", "--format", "json"]
        rows = json.loads(head.run(*show, env=environment))

    expected = sbi_ray.analyze(logs, "uniform", reference="a", simulations=200, seed=7)
    assert [(row["n"], row["lower"], row["upper"]) for row in rows] == [
        (row.n, row.lower, row.upper) for row in expected
    ]

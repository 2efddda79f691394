"""Real servers on loopback, started and stopped by the tests."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from sbi_ray.fleet.execution.cluster import LOCAL_ONLY, private_home

BIN = Path(sys.executable).parent
BUCKET, ACCESS_KEY, SECRET_KEY = "sbi-ray-tests", "test-access-key", "test-secret-key"


def isolate_environment():
    """Keep this process and its children away from the developer's cloud and clusters."""
    for name in list(os.environ):
        if name.startswith(("AWS_", "RAY_")) or name.lower().endswith("_proxy"):
            del os.environ[name]
    # Ray's nodes get homes of their own, in which each would compile the kernels again.
    os.environ.setdefault("XDG_CACHE_HOME", str(Path.home() / ".cache"))
    os.environ.update(
        LOCAL_ONLY,
        RAY_AUTH_MODE="disabled",
        AWS_ACCESS_KEY_ID=ACCESS_KEY,
        AWS_SECRET_ACCESS_KEY=SECRET_KEY,
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_CONFIG_FILE=os.devnull,
        AWS_SHARED_CREDENTIALS_FILE=os.devnull,
        # Until the S3 server starts, a stray request meets a closed local port.
        AWS_ENDPOINT_URL=f"http://127.0.0.1:{free_ports(1)[0]}",
    )


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for one in sockets:
            one.bind(("127.0.0.1", 0))
        return [one.getsockname()[1] for one in sockets]


def find_program(name):
    """Its path, or None. A copy that some wheel left in the virtualenv does not count.

    `.ci/run` lists what it has installed in REQUIRED_PROGRAMS, so that CI cannot skip a test.
    """
    wheels = BIN.resolve() if sys.prefix != sys.base_prefix else None
    folders = [one for one in os.get_exec_path() if Path(one).resolve() != wheels]
    found = shutil.which(name, path=os.pathsep.join(folders))
    if not found and name in os.environ.get("REQUIRED_PROGRAMS", "").split():
        pytest.fail(f"{name} is in REQUIRED_PROGRAMS, but not on PATH")
    return found


def program(name):
    """Its path. Skips the test if it is not installed."""
    return find_program(name) or pytest.skip(f"{name} is not on PATH; .ci/run installs it")


def skip_on_moto(what_it_lacks):
    if not find_program("weed"):
        pytest.skip(f"moto has no {what_it_lacks}; put SeaweedFS's weed on PATH, as .ci/run does")


def seaweedfs_command(folder, address):
    credentials = [{"accessKey": ACCESS_KEY, "secretKey": SECRET_KEY}]
    identity = {"name": "tests", "credentials": credentials, "actions": ["Admin"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    return [
        program("weed"),
        "server",
        f"-dir={folder}",
        f"-ip={address}",
        f"-ip.bind={address}",
        "-master.telemetry=false",
        "-master.volumeSizeLimitMB=64",
        "-s3",
        f"-s3.config={folder / 's3.json'}",
        "-s3.port.iceberg=0",
    ]


def _s3_command(folder):
    """The command that serves S3 on loopback, and its port."""
    if not find_program("weed"):
        (port,) = free_ports(1)
        return [sys.executable, "-m", "moto.server", "--host=127.0.0.1", f"--port={port}"], port
    parts = ("master", "volume", "filer", "s3")
    names = [f"{part}.port{kind}" for part in parts for kind in ("", ".grpc")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    options = [f"-{name}={port}" for name, port in ports.items()]
    return [*seaweedfs_command(folder, "127.0.0.1"), *options], ports["s3.port"]


@contextmanager
def s3_server(folder):
    """SeaweedFS if it is on PATH, or else moto, with one bucket. Yields its endpoint."""
    import boto3
    from botocore.config import Config
    from botocore.exceptions import BotoCoreError, ClientError

    command, port = _s3_command(folder)
    endpoint = f"http://127.0.0.1:{port}"
    config = Config(retries={"total_max_attempts": 1})
    client = boto3.client("s3", endpoint_url=endpoint, config=config)

    def writable():
        with suppress(BotoCoreError, ClientError):
            if not client.list_buckets()["Buckets"]:
                client.create_bucket(Bucket=BUCKET)
            return client.put_object(Bucket=BUCKET, Key="ready", Body=b"ready")

    with running(command, folder, writable):
        yield endpoint


@contextmanager
def ray_head():
    """A Ray head with two CPUs. Yields its address."""
    (port,) = free_ports(1)
    with ray_node("--head", f"--port={port}", "--num-cpus=2", "--include-dashboard=false"):
        yield f"127.0.0.1:{port}"


@contextmanager
def ray_node(*options, environment=None, on=None):
    """`ray start` beside any other Ray on this machine, or `on` a host of its own."""
    with private_home() as home:
        command = [
            BIN / "ray",
            "start",
            "--block",
            *options,
            "--num-gpus=0",
            "--object-store-memory=200000000",
            "--min-worker-port=0",
            "--max-worker-port=0",
            f"--dashboard-agent-listen-port={free_ports(1)[0]}",
            f"--temp-dir={home}",
        ]

        command = on.command(*command) if on else command

        def started():
            return "Ray runtime started" in _log(home).read_text()

        with running(command, home, started, environment):
            yield


@contextmanager
def running(command, folder, ready, environment=None):
    environment = (environment or os.environ) | {"HOME": str(folder), "PYTHONUNBUFFERED": "1"}
    with _log(folder).open("w") as log:
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=log, stderr=log, start_new_session=True
        )
    try:
        deadline = time.monotonic() + 180
        while not ready():
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{command[0]} did not start:\n{_log(folder).read_text()}")
            time.sleep(0.1)
        yield
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _log(folder):
    return folder / "server.log"


@contextmanager
def postgresql(user, password):
    """A server that asks for the password. Yields a URL without it."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)
    if programs is None:
        pytest.skip("PostgreSQL is not installed; .ci/run installs Debian's")
    (port,) = free_ports(1)
    # It refuses to run as root.
    as_user = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"] * (
        not os.geteuid()
    )
    with tempfile.TemporaryDirectory(prefix="sbi-pg-") as name:
        (secret := (folder := Path(name)) / "password").write_text(password)
        if as_user:
            shutil.chown(folder, "nobody")
        create = [programs / "initdb", "--no-sync", "-D", folder / "data", "-U", user]
        create += ["--auth=scram-sha-256", f"--pwfile={secret}", "--encoding=UTF8", "--locale=C"]
        subprocess.run([*as_user, *create], check=True, capture_output=True, cwd=folder)
        serve = [programs / "postgres", "-D", folder / "data", "-h", "127.0.0.1", "-p", str(port)]
        ready = [programs / "pg_isready", "--quiet", "-h", "127.0.0.1", "-p", str(port)]
        serve += [
            "-k",
            "",
            "-c",
            "shared_memory_type=mmap",
            "-c",
            "dynamic_shared_memory_type=mmap",
        ]
        with running([*as_user, *serve], folder, lambda: not subprocess.call(ready)):
            yield f"postgresql://{user}@127.0.0.1:{port}/postgres"

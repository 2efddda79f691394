"""Connecting to a Ray cluster, or starting a private one for the length of a run.

Ray reads some of its switches on import, so nothing may import it before `connect` is entered.
"""

import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from sbi_ray.errors import InputError, RunError

LOCAL_ONLY = {
    # Despite its name, this is what makes every Ray server bind to loopback, on Linux too.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    # Under `uv run`, Ray would upload the current folder and build an environment per worker.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    # Actors have an environment of their own, so workers started ahead would go unused.
    "RAY_enable_worker_prestart": "0",
    "RAY_prestart_worker_first_driver": "0",
}
# Nothing reads a private Ray's metrics, and gathering them takes a fiftieth of a core.
_NO_METRICS = {"RAY_enable_metrics_collection": "0", "REPORTER_UPDATE_INTERVAL_MS": "3600000"}
# A worker holds one CPU, and each of these libraries would start a thread for every core.
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_IDLE_SERVERS = ("start_monitor", "start_api_server", "start_log_monitor")
_HOME_VARIABLES = ("HOME", "USERPROFILE")  # Python on Windows reads only the second
_OBJECT_STORE_BYTES = 512 << 20
# Ray adds some 70 characters to name its sockets, and a socket's path has room for about 100.
_LONGEST_TEMPORARY_FOLDER = 16
# A head speaks gRPC, so it answers the greeting with a frame of this type.
_HTTP2_GREETING, _HTTP2_SETTINGS = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", b"\x04"


@contextmanager
def connect(address: str | None, workers: int | None) -> Iterator[None]:
    """Be connected to the cluster at `address`, or to a private one with `workers` CPUs."""
    handler_before = _stop_on_sigterm()
    try:
        with _embedded(workers) if address is None else _existing(address):
            yield
    finally:
        signal.signal(signal.SIGTERM, handler_before)


def _stop_on_sigterm() -> Any:
    """Stop as Ctrl-C does, saving and cleaning up. Returns the handler that this replaces."""
    return signal.signal(signal.SIGTERM, signal.default_int_handler)


def cluster_cpus() -> int:
    import ray

    return int(ray.cluster_resources().get("CPU", 0))


@contextmanager
def private_home() -> Iterator[Path]:
    """A throwaway home for Ray's own processes, short enough to hold their sockets."""
    # On Windows, Ray uses ports in place of sockets with paths.
    roomy = sys.platform == "win32" or len(tempfile.gettempdir()) <= _LONGEST_TEMPORARY_FOLDER
    in_tmp = not roomy and os.access("/tmp", os.W_OK)
    with tempfile.TemporaryDirectory(
        prefix="sbi-", dir="/tmp" if in_tmp else None, ignore_cleanup_errors=True
    ) as folder:
        # A head asks the clouds' metadata services where it runs unless it finds this file.
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}", encoding="utf-8")
        yield Path(folder)


@contextmanager
def _embedded(workers: int | None) -> Iterator[None]:
    # Other users of this machine can reach loopback, hence the token.
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    switches = LOCAL_ONLY | _NO_METRICS | token
    with private_home() as home, _environment(switches), _without_idle_servers():
        real_home = dict.fromkeys(_HOME_VARIABLES, str(Path.home()))
        with _session(
            dict.fromkeys(_HOME_VARIABLES, str(home)) | {"PYTHONUSERBASE": site.getuserbase()},
            address="local",
            num_cpus=workers,
            num_gpus=0,
            # Ray asks Google's metadata service about any TPU that it finds.
            resources={"TPU": 0},
            include_dashboard=False,
            object_store_memory=_OBJECT_STORE_BYTES,
            # Our own code still sees the user's home, and ~/.aws in it.
            runtime_env={"env_vars": real_home},
            _temp_dir=str(home),
        ):
            yield


@contextmanager
def _without_idle_servers() -> Iterator[None]:
    """A private Ray needs no autoscaler, API server or log forwarder, which cost a second each.

    Ray runs without them, but `ray.init` has no switch for them. If these names change, they
    are simply started again.
    """
    import ray  # noqa: F401

    head = getattr(sys.modules.get("ray._private.node"), "Node", object)
    starters = {name: vars(head)[name] for name in _IDLE_SERVERS if name in vars(head)}
    try:
        for name in starters:
            setattr(head, name, lambda *_, **__: None)
        yield
    finally:
        for name, starter in starters.items():
            setattr(head, name, starter)


@contextmanager
def _existing(address: str) -> Iterator[None]:
    if address != "auto":
        _check_reachable(address)
    elif (found := _address_meant_by_auto()) and "://" not in found:
        _check_reachable(found)
    with _session({}, address=address):
        yield


def _address_meant_by_auto() -> str | None:
    """Ray leaves a head's address in a file, even after that head has died."""
    file = Path(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir(), "ray/ray_current_cluster")
    if (given := os.environ.get("RAY_ADDRESS")) and given != "auto":
        return given
    with suppress(OSError):
        return file.read_text(encoding="utf-8").strip()
    return None


@contextmanager
def _session(startup_environment: Mapping[str, str], **options: Any) -> Iterator[None]:
    import ray
    from ray.exceptions import RayError

    # Ray prints notices to standard output, which is kept for results.
    with redirect_stdout(sys.stderr):
        try:
            with _environment(startup_environment), _first_ctrl_c_deferred():
                ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
        except (ConnectionError, RayError, RuntimeError, ValueError) as error:
            ray.shutdown()
            raise RunError(f"Ray could not be started or joined: {error}") from None
        except (KeyboardInterrupt, SystemExit):  # the latter is Ray's answer to SIGTERM
            ray.shutdown()
            raise KeyboardInterrupt from None
        _stop_on_sigterm()  # Ray has put in its own handler, which dumps a native stack
        try:
            yield
        finally:
            ray.shutdown()


@contextmanager
def _first_ctrl_c_deferred() -> Iterator[None]:
    """A half-started Ray cannot be shut down cleanly. A second Ctrl-C does not wait."""
    before = signal.getsignal(signal.SIGINT)
    if before is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, before))
    waiting = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if signal.signal(signal.SIGINT, before) is not waiting:
            raise KeyboardInterrupt


def _check_reachable(address: str) -> None:
    """Ray itself would keep trying for many minutes."""
    try:
        url = urlsplit(address if "://" in address else f"//{address}")
        if url.scheme not in ("", "ray") or not url.hostname or not url.port:
            raise ValueError
    except ValueError:
        raise InputError(
            f"--address {address!r} is not a Ray address. Give the head's HOST:PORT, or auto."
        ) from None
    try:
        with socket.create_connection((url.hostname, url.port), timeout=5) as connection:
            if os.environ.get("RAY_USE_TLS", "0").lower() not in ("1", "true"):
                connection.sendall(_HTTP2_GREETING)
                if connection.recv(4, socket.MSG_WAITALL)[3:] != _HTTP2_SETTINGS:
                    raise OSError("something else does, such as the dashboard")
    except OSError as error:
        raise RunError(
            f"No Ray cluster answers at {address} ({error.strerror or error}). "
            "Check the address, or leave it out to run on this machine."
        ) from None


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)

"""Hosts on one machine: network namespaces on a bridge of their own, with no route out."""

import os
import secrets
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

import pytest


class Host(NamedTuple):
    namespace: str
    address: str

    def command(self, *words):
        return ["ip", "netns", "exec", self.namespace, *map(str, words)]

    def run(self, *words, **options):
        done = subprocess.run(self.command(*words), capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    @property
    def bytes_received(self):
        return int(self.run("cat", "/sys/class/net/eth0/statistics/rx_bytes"))

    def cut_off(self):
        self.run("ip", "link", "set", "eth0", "down")


def _ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


def _remove(namespace):
    """With any process left in it, as a job's are: they leave their node's process group."""
    for process_id in subprocess.check_output(["ip", "netns", "pids", namespace]).split():
        with suppress(ProcessLookupError):
            os.kill(int(process_id), signal.SIGKILL)
    _ip("netns", "delete", namespace)


@contextmanager
def hosts(count):
    """Skips the test where namespaces cannot be made."""
    if not shutil.which("ip") or os.geteuid():
        pytest.skip("network namespaces need root, and iproute2")
    switch, *names = (f"sbi-{secrets.token_hex(3)}" for _ in range(count + 1))
    with ExitStack() as stack:
        try:
            for name in (switch, *names):
                _ip("netns", "add", name)
                stack.callback(_remove, name)
            _ip("-n", switch, "link", "add", "bridge0", "up", "type", "bridge")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces cannot be made here: {error.stderr}")
        made = [Host(name, f"10.77.0.{number}") for number, name in enumerate(names, 1)]
        for number, (name, address) in enumerate(made):
            port = f"port{number}"
            _ip("-n", switch, "link", "add", port, "type", "veth", "peer", "eth0", "netns", name)
            _ip("-n", switch, "link", "set", port, "master", "bridge0", "up")
            _ip("-n", name, "address", "add", f"{address}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                _ip("-n", name, "link", "set", device, "up")
        yield made

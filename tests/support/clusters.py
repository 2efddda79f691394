"""A Ray cluster of several nodes on loopback, which tests may grow and shrink."""

import os
import signal
import time
from contextlib import contextmanager
from unittest import mock

from sbi_ray.fleet.execution.cluster import private_home
from tests.support.servers import free_ports

# A dead node refuses the check at once, so checking often does not hurt a slow one.
_QUICK_HEALTH_CHECKS = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 300}


def until(observe, seconds=240):
    """Wait until `observe` returns something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (seen := observe()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.05)
    return seen


class Nodes:
    """A head without CPUs, as in the cloud, and its workers."""

    def __init__(self, home):
        from ray.cluster_utils import Cluster

        self._private = {"HOME": str(home), "RAY_TMPDIR": str(home)}
        self._cluster = Cluster(enable_token_auth=False)
        self.add(0, include_dashboard=False, _system_config=_QUICK_HEALTH_CHECKS)
        self.address = self._cluster.address

    def add(self, cpus, **options):
        (port,), handler = free_ports(1), signal.getsignal(signal.SIGTERM)
        with mock.patch.dict(os.environ, self._private):
            self._cluster.add_node(num_cpus=cpus, dashboard_agent_listen_port=port, **options)
        signal.signal(signal.SIGTERM, handler)  # Ray's would drain the node before exiting

    @property
    def has_workers(self):
        return bool(self._cluster.worker_nodes)

    def lose_all_workers(self):
        for node in list(self._cluster.worker_nodes):
            self._cluster.remove_node(node, allow_graceful=False)

    def actors(self, state):
        """The process ids of the actors in a state such as ALIVE or PENDING_CREATION."""
        actors = self._cluster.global_state.actor_table(None).values()
        return [actor["Pid"] for actor in actors if actor["State"] == state]

    def shutdown(self):
        self.lose_all_workers()
        self._cluster.global_state.disconnect()
        self._cluster.remove_node(self._cluster.head_node)


@contextmanager
def several_nodes():
    with private_home() as home:
        nodes = Nodes(home)
        try:
            nodes.add(2)
            yield nodes
        finally:
            nodes.shutdown()

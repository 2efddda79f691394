"""One cluster of several nodes, and one fleet, for all the faults."""

import pytest

from tests.support.clusters import several_nodes
from tests.support.disturbed import GatedFleet


@pytest.fixture(scope="session")
def nodes():
    with several_nodes() as nodes:
        yield nodes


@pytest.fixture(scope="session")
def _fleet(tmp_path_factory):
    return GatedFleet(tmp_path_factory.mktemp("gated"))


@pytest.fixture
def fleet(_fleet):
    yield _fleet
    _fleet.open_gate()

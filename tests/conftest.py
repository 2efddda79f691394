"""Fixtures for the whole suite: one S3 server and one Ray head, both on loopback."""

import os
import secrets

import pytest
from hypothesis import settings

from tests.support import servers

servers.isolate_environment()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def s3_endpoint(tmp_path_factory):
    with servers.s3_server(tmp_path_factory.mktemp("s3")) as endpoint:
        os.environ["AWS_ENDPOINT_URL"] = endpoint
        yield endpoint


@pytest.fixture
def s3_uri(s3_endpoint):
    """An empty prefix on the S3 server."""
    return f"s3://{servers.BUCKET}/{secrets.token_hex(4)}"


@pytest.fixture(params=["folder", "s3"])
def location(request, tmp_path):
    """An empty place for runs, of each kind."""
    return request.getfixturevalue("s3_uri") if request.param == "s3" else str(tmp_path / "out")


@pytest.fixture(scope="session")
def ray_address():
    with servers.ray_head() as address:
        yield address

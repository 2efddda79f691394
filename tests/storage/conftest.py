import shutil
from pathlib import Path

import pytest

from sbi_ray.storage.store import open_store


@pytest.fixture
def store(location):
    return open_store(location)


@pytest.fixture
def released(tmp_path):
    """A copy of an output of the first release, whose one run is `first`."""
    return shutil.copytree(Path(__file__).parent / "released/format-1", tmp_path / "released")

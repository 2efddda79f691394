"""The paper's real experiment on Ray, against a separate implementation's intervals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.store import open_store
from tests.support.commands import rows
from tests.support.fleets import write_manifest

pytestmark = pytest.mark.slow

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
# The expected intervals take the means to be constant.
OPTIONS = """drift = "none"
method = ["optimism", "envelope"]
simulations = 20000
confidence_level = 0.9"""


@pytest.mark.skipif(not DATA.is_dir(), reason="the right-to-work data is not in ../shared/data")
def test_all_sixteen_intervals(tmp_path, location, ray_address):
    manifest = write_manifest(tmp_path, f"log = '{DATA / 'right_to_work.csv'}'", defaults=OPTIONS)
    printed = rows("run", manifest, "--out", location, "--address", ray_address, "--workers", 2)
    expected = pd.read_csv(DATA / "right_to_work_expected.csv", index_col=["method", "arm"])
    ours = pd.DataFrame(printed).set_index(["method", "arm"])
    assert len(ours) == len(expected) == 16
    np.testing.assert_allclose(ours.loc[expected.index, ["lower", "upper"]], expected, atol=0.015)
    work = StoredRun(open_store(location)).record.work
    assert work.split_experiments == 1
    assert work.shards > 2 * work.workers

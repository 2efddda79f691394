"""Runs stored by every released format open whole. Never regenerate the files in released/."""

import json
from pathlib import Path

import pyarrow as pa
import pytest

from sbi_ray.report.runs import run_page
from sbi_ray.storage import tables
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.record import FORMAT_VERSION
from sbi_ray.storage.store import open_store
from tests.support.commands import rows, sbi_ray

RELEASED = Path(__file__).parent / "released"
# Each release's folder, and an experiment of its run.
RUNS = {"format-1": b"headlines", "0.2.0": b"trial-1"}


def test_every_format_has_a_released_run():
    versions = {StoredRun(open_store(str(RELEASED / name))).record.format_version for name in RUNS}
    assert versions == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize("name", RUNS)
def test_a_released_run_opens_whole(name):
    folder = RELEASED / name
    shown, then = rows("show", folder), json.loads((folder / "shown.json").read_text())
    assert [{key: row[key] for key in old} for row, old in zip(shown, then, strict=True)] == then
    run = StoredRun(open_store(str(folder)))
    assert sum(len(p_values) > 0 for _, p_values in run.with_p_values()) == run.record.experiments
    assert RUNS[name] in run_page(run)
    assert "every interval matches its stored p-values" in sbi_ray("audit", folder).stdout


def test_a_stored_run_opens_whatever_columns_were_added_before_or_since():
    run = StoredRun(open_store(str(RELEASED / "format-1")))
    stored, expected = run.table("intervals.parquet"), run.intervals()
    assert tables.intervals_from(stored.append_column("later", stored["n"])) == expected

    added = tables.INTERVALS.append(pa.field("added", pa.float64()))
    assert tables.concatenate([stored], added)["added"].null_count == len(expected)
    assert {one.experiment.reading for one in run.experiments()} == {""}

"""Runs stored by every released format open whole. Never regenerate the files in released/."""

import json
from pathlib import Path

import pytest

from sbi_ray.report.runs import run_page
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.record import FORMAT_VERSION
from sbi_ray.storage.store import open_store
from tests.support.commands import rows, sbi_ray


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_released_run_opens_whole(version):
    folder = Path(__file__).parent / "released" / f"format-{version}"
    shown, then = rows("show", folder), json.loads((folder / "shown.json").read_text())
    assert [{key: row[key] for key in old} for row, old in zip(shown, then, strict=True)] == then
    run = StoredRun(open_store(str(folder)))
    assert sum(len(p_values) > 0 for _, p_values in run.with_p_values()) == run.record.experiments
    assert b"headlines" in run_page(run)
    sbi_ray("audit", folder)

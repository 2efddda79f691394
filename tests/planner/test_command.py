"""The command, as a user runs it."""

import csv
import io

import pytest

import sbi_ray as package
from tests.support.commands import rows, sbi_ray

pytestmark = pytest.mark.slow

SMALL = ("--means", "0.2,0.5", "--batches", "2x40", "--experiments", 40)


def test_ray_gives_the_numbers_that_threads_do(tmp_path, ray_address):
    (design := tmp_path / "bandit.toml").write_text('policy = "thompson"\nuniform_mix = 0.5')
    on_ray = rows("plan", "--design", design, *SMALL, "--address", ray_address)
    here = package.plan(design, means=[0.2, 0.5], batches="2x40", experiments=40)
    assert on_ray == [vars(row) for row in here]


def test_names_stay_text(tmp_path):
    design, page = tmp_path / "=1+<i>.toml", tmp_path / "plan.html"
    design.write_text('policy = "uniform"\narms = ["<script>x", "@b\\u001b[2J"]')
    done = sbi_ray("plan", "--design", design, *SMALL, "--format", "csv", "--report", page)
    (row,) = csv.DictReader(io.StringIO(done.stdout))
    assert (row["design"], row["arm"]) == ("'=1+<i>", "'@b\\x1b[2J")
    assert "\x1b" not in done.stderr
    assert "&lt;script&gt;x" in (html := page.read_text())
    assert not any(part in html for part in ("<script", "<i>", "http://", "https://"))

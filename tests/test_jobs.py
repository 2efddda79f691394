"""The scripts in jobs/ run, at a small size."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
from studies.matrix import ROWS

JOBS = Path(__file__).parents[1] / "jobs"


def output_of(script, *arguments):
    command = [sys.executable, JOBS / script, *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def test_the_demo_prints_a_win_a_harm_and_a_tie(tmp_path):
    printed = " ".join(output_of("demo.py", tmp_path).split())
    assert printed.count("orders: 90% intervals") == 3
    assert "checkout-button: C wins on orders" in printed
    assert "but it makes revenue worse" in printed
    assert "email-subject: No clear winner" in printed
    assert "trial-offer: discount wins on bought" in printed


def test_the_paper_study_writes_its_tables_and_figures(tmp_path, ray_address):
    output_of("paper_study.py", "--scale=0.002", f"--out={tmp_path}", f"--address={ray_address}")
    assert len(pd.read_csv(tmp_path / "synthetic.csv")) == 2 * 3 * 4 * 6
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_the_calibration_study_scores_every_row_of_its_matrix(tmp_path, ray_address):
    options = ["--scale=0.001", f"--out={tmp_path}", f"--address={ray_address}"]
    printed = output_of("calibration_study.py", *options)
    assert printed.count("###") == 23
    assert f"{6 * len(ROWS)} cells" in printed  # a mean and a difference, in three standings
    assert set(pd.read_csv(tmp_path / "matrix.csv").design) == set(ROWS)


def test_the_benchmark_prints_its_table():
    assert output_of("benchmark.py", "--only", "units").count("× the time") == 2

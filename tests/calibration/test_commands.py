import pandas as pd
import pytest

from tests.support.commands import rows, sbi_ray

pytestmark = pytest.mark.slow

OWN_POLICY = """
import numpy as np

def softmax(totals, sharpness):
    weights = np.exp(sharpness * totals.means)
    return weights / weights.sum(axis=1, keepdims=True)
"""


def test_a_simulated_log_calibrates_alike_in_process_and_on_ray(tmp_path, ray_address):
    (tmp_path / "mine.py").write_text(OWN_POLICY)
    (design := tmp_path / "design.toml").write_text(
        'policy = "mine:softmax"\noptions.sharpness = 5'
    )
    log = tmp_path / "log.csv"
    sbi_ray(
        "simulate", "--design", design, "--means", "0.2,0.6", "--batches", "50,3x20", "--out", log
    )
    assert pd.read_csv(log).groupby("batch").trials.sum().tolist() == [50, 20, 20, 20]
    command = (
        "calibrate",
        "--design",
        design,
        "--log",
        log,
        "--experiments",
        40,
        "--simulations",
        99,
    )
    here = rows(*command)
    assert rows(*command, "--address", ray_address) == here
    assert [(row["method"], row["answered"]) for row in here] == [("envelope", 40)] * 2 + [
        ("wald", 40)
    ] * 2

    (tmp_path / "manifest.toml").write_text(
        '[[experiments]]\nlog = "log.csv"\ndesign = "design.toml"'
    )
    on_ray = rows(
        "run", tmp_path / "manifest.toml", "--out", tmp_path / "out", "--address", ray_address
    )
    assert on_ray == rows("analyze", log, "--design", design)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--means", "0.5,2", "--units", "9"], "Add --sd"),
        (["--means", "0.5,0.5"], "--batches or --units"),
        (["--means", "0.5,0.5", "--batches", "ten"], "14x5000"),
    ],
)
def test_simulate_refuses_with_a_remedy(tmp_path, options, message):
    (design := tmp_path / "design.toml").write_text('policy = "ucb"')
    assert message in sbi_ray("simulate", "--design", design, *options, status=2).stderr

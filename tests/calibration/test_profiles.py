"""Drift in made-up experiments, from the command line."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.support.commands import rows, sbi_ray

pytestmark = pytest.mark.slow

DESIGN = ["--design", "examples/design.toml"]
MEANS = [*DESIGN, "--means", "0.2,0.2,0.2"]


@pytest.mark.parametrize(
    ("profile", "factors"),
    [
        ("weekends:-0.5", [0.5, 0.5, 1, 1, 1, 1, 1, 0.5]),
        ("first_day:1", [2, 1, 1, 1, 1, 1, 1, 1]),
        ("ramp:0.7", [1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7]),
        ("1,2", [1, 1, 1, 1, 2, 2, 2, 2]),
    ],
)
def test_a_profile_multiplies_the_means(profile, factors):
    printed = sbi_ray("simulate", *MEANS, "--batches", "8x1000000", "--drift-profile", profile)
    days = pd.read_csv(io.StringIO(printed.stdout)).groupby("batch").successes.sum() / 1e6
    assert days.tolist() == pytest.approx(0.2 * np.array(factors), abs=4 * 0.5 / 1000)


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ("weekend:-0.1", "give a shape"),
        ("log", "with --log"),
        ("step:9", "above 1"),
        ("1,1,1", "one a batch"),
    ],
)
def test_a_bad_profile_is_refused(profile, message):
    refusal = sbi_ray("simulate", *MEANS, "--batches", "2x10", "--drift-profile", profile, status=2)
    assert message in refusal.stderr


def test_calibrating_with_a_logs_own_drift_shows_what_ignoring_it_costs(tmp_path):
    log, made_up = (
        tmp_path / "log.csv",
        ["--batches", "6x20000", "--drift-profile", "first_day:-0.5"],
    )
    sbi_ray("simulate", *DESIGN, "--means", "0.1,0.1,0.12", *made_up, "--out", log)
    options = [*DESIGN, "--log", log, "--drift-profile", "log", "--arm", "control"]
    options += ["--method", "envelope", "--coverage-only", "--experiments", 96]
    (auto,), (none,) = (rows("calibrate", *options, "--drift", drift) for drift in ("auto", "none"))
    assert auto["truth"] == pytest.approx(0.1 * 5.5 / 6, abs=0.01)
    assert (auto["adjusted"], none["adjusted"]) == (1, 0)
    assert none["coverage"] < 0.5 < 0.95 - 4 * np.sqrt(0.05 * 0.95 / 96) < auto["coverage"]

"""A quick slice of the calibration matrix, which the usual interval must fail."""

import numpy as np
import pytest
from studies.matrix import ROWS

from sbi_ray.calibration.judging import Miss
from sbi_ray.calibration.setups import stated_setup
from sbi_ray.calibration.trials import calibrate, first_analysis
from sbi_ray.designs import load_design
from sbi_ray.designs.policies import policies
from sbi_ray.inference.settings import Settings

pytestmark = pytest.mark.slow

DEFAULT = Settings().method[0]
EXPERIMENTS = 800
SLICE = [
    ({"policy": "thompson"}, {"batches": [100] * 6}),
    ({"policy": "greedy", "clip_decay": 0.7}, {"units": 300}),
    ({"policy": "thompson", "stop_above": 0.9, "planned_batches": [60] * 6}, {}),
    (
        {"policy": "explore_then_commit", "explore_fraction": 0.2},
        {"batches": [100, 400], "sds": [1]},
    ),
]


@pytest.fixture(scope="module")
def coverages():
    found = {DEFAULT: [], "wald": []}
    for seed, (design, schedule) in enumerate(SLICE):
        setup = stated_setup(load_design(design), [0.5] * 3, **schedule)
        options = {"arm": "arm 1", "reference": "arm 2", "simulations": 199, "seed": seed}
        settings = Settings(method=list(found), confidence_level=0.9, **options)
        # Not `coverage_only`, which tests the truth by direct draws and so reweights nothing.
        for score in calibrate(setup, settings, EXPERIMENTS):
            found[score.method].append(score.coverage)
    return found


def is_calibrated(coverages):
    """No cell, nor the average, is three standard errors short. A setup's two cells count once."""
    error = np.sqrt(0.9 * 0.1 / EXPERIMENTS)
    return min(coverages) > 0.9 - 3 * error and np.mean(coverages) > 0.9 - 3 * error / np.sqrt(
        len(SLICE)
    )


def test_the_default_method_covers(coverages):
    assert is_calibrated(coverages[DEFAULT]), coverages
    assert np.mean(coverages[DEFAULT]) < 0.94  # and not by being wide


def test_wald_in_its_place_would_fail(coverages):
    assert not is_calibrated(coverages["wald"]), coverages


def test_the_calibration_study_covers_every_policy():
    studied = {load_design(row.design).policy.name for row in ROWS.values()}
    assert studied == set(policies()) - {"unknown"}  # which has no rule to simulate


def test_testing_the_truth_agrees_with_finding_the_interval():
    setup = stated_setup(load_design(SLICE[0][0]), [0.45, 0.5, 0.55], **SLICE[0][1])
    settings = Settings(arm="arm 1", confidence_level=0.8, simulations=999)
    (quick,), (full,) = (
        calibrate(setup, settings, 200, coverage_only=only) for only in (True, False)
    )
    # Their experiments are the same, so they differ only where an end lies very near the truth.
    assert full.coverage == pytest.approx(quick.coverage, abs=0.025)


def test_scores_against_the_theory_of_a_fixed_design():
    design = load_design({"policy": "uniform", "assignment": "rounded"})
    setup, count = stated_setup(design, [0.28, 0], batches=[400], sds=[1]), 1500
    settings = Settings(method="wald", arm="arm 1", reference="arm 2")
    _, score = calibrate(setup, settings, count)
    tail = pytest.approx(0.025, abs=4 * np.sqrt(0.025 / count))
    assert (score.too_high, score.too_low) == (tail, tail)
    assert score.width == pytest.approx(2 * 1.96 * 0.1, rel=0.005)
    assert score.rmse == pytest.approx(0.1, rel=4 / np.sqrt(2 * count))
    assert score.power == pytest.approx(0.8, abs=4 * 0.4 / np.sqrt(count))


def test_stopping_a_test_early_never_changes_its_decision():
    setup = stated_setup(load_design({"policy": "thompson"}), [0.5] * 3, batches=[50] * 4)
    analysis = first_analysis(setup, Settings(confidence_level=0.8, simulations=199))
    question, nulls = analysis.questions[0], np.linspace(0.2, 0.8, 40).tolist()
    misses = [Miss.testing(analysis, question, null) for null in nulls]
    assert misses == [Miss.at(analysis.test(question, null), analysis.alpha) for null in nulls]
    assert len(set(misses)) == 3

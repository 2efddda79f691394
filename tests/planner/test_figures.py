"""A plan's figures, against formulas, a plain simulator and `analyze`."""

import math

import numpy as np
import pytest
from scipy import stats

import sbi_ray
from sbi_ray.calibration.profiles import with_profile
from sbi_ray.calibration.setups import stated_setup
from sbi_ray.calibration.trials import made_up
from sbi_ray.designs import load_design
from sbi_ray.logs.writing import to_table
from tests.oracles import plain_simulator

pytestmark = pytest.mark.slow

UNIFORM = {"policy": "uniform"}
Z = stats.norm.ppf(0.975)


def plan(design, **options):
    return sbi_ray.plan(design, workers=1, progress=False, **options)


def close(value, expected, error):
    return abs(value - expected) < 4 * error


def two_proportion_power(first, second, each):
    pooled = (first + second) / 2
    null = math.sqrt(2 * pooled * (1 - pooled) / each)
    real = math.sqrt((first * (1 - first) + second * (1 - second)) / each)
    return stats.norm.cdf((abs(first - second) - Z * null) / real)


def test_an_even_split_of_rates_matches_the_textbook():
    (row,) = plan(UNIFORM, means=[0.10, 0.12], batches="2x3000", experiments=600)
    error = math.sqrt((0.1 * 0.9 + 0.12 * 0.88) / 3000)
    assert close(row.power, two_proportion_power(0.10, 0.12, 3000), row.power_error)
    assert close(row.picks_best, stats.norm.cdf(0.02 / error), row.picks_best_error)
    assert close(row.regret, 3000 * 0.02, row.regret_error)
    # Each simulated end is promised to within 2% of the width.
    assert row.width == pytest.approx(2 * Z * error, rel=0.02)
    assert (row.units, row.units_error, row.batches, row.reached) == (6000, 0, 2, None)


def test_an_even_split_of_gaussians_matches_the_textbook_when_lower_is_better():
    design = UNIFORM | {"lower_is_better": True}
    (row,) = plan(design, means=[5, 5.2, 4.7], sd=[1, 1, 2], batches=[600], experiments=500)
    assert (row.arm, row.reference, row.difference) == ("arm 3", "arm 1", pytest.approx(-0.3))
    assert close(row.power, stats.norm.cdf(0.3 / math.sqrt(5 / 200) - Z), row.power_error)
    assert close(row.regret, 200 * (0.3 + 0.5), row.regret_error)


def test_tied_arms_give_a_rate_of_false_alarms_on_both_sides():
    result = plan(UNIFORM, means=[1, 1], sd=1, batches=[400], confidence_level=0.6, experiments=256)
    (row,) = result
    assert close(row.power, 0.4, row.power_error)
    assert (row.picks_best, row.regret, row.wrong_sign) == (1, 0, 0)
    assert "false alarms" in repr(result)


def test_only_the_right_sign_is_power():
    (row,) = plan(
        UNIFORM, means=[1, 1.0001], sd=1, batches=[400], confidence_level=0.6, experiments=256
    )
    assert close(row.power, 0.2, row.power_error)
    assert close(row.wrong_sign, 0.2, row.power_error)


def test_regret_matches_a_plain_simulator():
    design, means, sizes = {"policy": "thompson", "uniform_mix": 0.2}, [0.3, 0.4, 0.6], [20] * 3
    row, _ = plan(design, means=means, batches=sizes, experiments=160, drift="none")
    rng = np.random.default_rng(0)
    counts, sums, _ = plain_simulator.final_totals(design, means, None, sizes, 3000, rng)
    regrets, picks = counts @ (0.6 - np.array(means)), (sums / np.maximum(counts, 1)).argmax(1) == 2
    assert close(row.regret, regrets.mean(), math.hypot(row.regret_error, stats.sem(regrets)))
    assert close(row.picks_best, picks.mean(), math.hypot(row.picks_best_error, stats.sem(picks)))


def test_a_drifting_trial_that_stops_is_scored_as_analyze_finds_it():
    sizes, factors, count = [60] * 4, np.array([1, 0.6, 1.4, 1]), 25
    design = {"policy": "thompson", "uniform_mix": 0.5, "stop_above": 0.8}
    row, _ = plan(
        design, means=[0.3, 0.36], batches=sizes, drift_profile=factors, experiments=count
    )

    design |= {"planned_batches": sizes}
    setup = stated_setup(load_design(design), [0.3, 0.36])
    widths, shown, during, after, units = [], [], [], [], []
    for one in made_up(with_profile(setup, "1,0.6,1.4,1", 0), 0, count, 0):
        # The reward's name is among what fixes the random numbers.
        log = to_table(one).rename_columns({"successes": "outcome"})
        reading = {"columns": {"successes": "outcome"}}
        *_, found = sbi_ray.analyze(log, design, reference="arm 1", workers=1, **reading)
        ran, leads = len(one.counts), found.winner_lower is not None
        widths.append(found.upper - found.lower)
        shown.append(found.lower > 0)
        during.append(0.06 * factors[:ran] @ one.counts[:, 0])
        after.append(0 if leads else 0.06 * 60 * factors[ran:].sum())
        units.append(60 * ran)
    assert row.width == np.median(widths)
    assert row.units == np.mean(units) < row.planned_units
    assert row.regret_after_stop == pytest.approx(np.mean(after))
    assert row.regret == pytest.approx(np.mean(during) + np.mean(after))
    assert row.regret_after_stop > 0
    # The test at zero draws other trajectories than the interval, so a close call may differ.
    assert abs(row.power - np.mean(shown)) * count < 1.5


def test_experiments_without_an_interval_are_failures():
    result = plan(UNIFORM, means=[0, 100], sd=1, batches=[4], experiments=128)
    (row,) = result
    assert close(row.no_interval, 1 - 6 / 16, math.sqrt(0.25 / 128))  # both arms need two units
    assert row.power <= 1 - row.no_interval
    assert (row.width, row.width_error, row.experiments) == (math.inf, None, 128)
    assert "unbounded" in repr(result)
    assert any("get no interval" in warning for warning in result.warnings)


def test_the_batches_for_a_power_match_the_textbook_and_give_the_same_row_when_stated():
    options = {"means": [0, 0.2], "sd": 1, "experiments": 128}
    (row,) = plan(UNIFORM, batches=[200], power=0.8, **options)
    assert row.reached

    def power(batches):
        return stats.norm.cdf(0.2 / math.sqrt(4 / (200 * batches)) - Z)

    assert power(row.batches - 1) - 4 * row.power_error < 0.8
    assert power(row.batches) + 4 * row.power_error > 0.8
    (again,) = plan(UNIFORM, batches=[200] * row.batches, **options)
    assert vars(again) == vars(row) | {"reached": None}


def test_nightly_looks_stop_where_analyze_first_shows_a_difference():
    design, count = UNIFORM | {"planned_batches": [1000] * 8}, 96
    (row,) = plan(design, means=[0.10, 0.135], experiments=count, nightly=True)
    setup = stated_setup(load_design(UNIFORM), [0.10, 0.135], batches=[1000] * 8)

    def length(experiment):
        log = to_table(experiment).to_pandas()
        for night, batch in enumerate(log.batch.unique()[:-1], 1):
            so_far = log[log.batch <= batch]
            look = sbi_ray.analyze(so_far, design, reference="arm 1", method="wald")[-1]
            if not look.sequence_lower <= 0 <= look.sequence_upper:
                return night
        return 8

    lengths = [length(one) for group in range(3) for one in made_up(setup, 0, count, group)]
    assert 2 < row.expected_batches == pytest.approx(np.mean(lengths))
    assert row.units == pytest.approx(1000 * row.expected_batches)

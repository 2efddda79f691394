"""Each family's likelihood ratio, and the pieces that weighing rests on, against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from sbi_ray.numerics.compilation import kernel
from sbi_ray.numerics.elementary import normal_below
from sbi_ray.numerics.interpolation import logistic_nodes
from sbi_ray.numerics.lanes import LANES, highest, load, store, total
from sbi_ray.simulation.families import Binary, Normal, Resampled
from sbi_ray.simulation.outcomes import Levels

shares = st.floats(0.01, 0.99)


def log_ratios(family, reference, mean, outcomes):
    slope, cost = family.log_ratio(np.array([reference]), np.array([mean]))
    return slope * (np.array(outcomes) - reference) - cost


@given(before=shares, after=shares)
def test_binary(before, after):
    found = log_ratios(Binary(Levels(-1.0, 3.0)), 4 * before - 1, 4 * after - 1, [-1, 3])
    expected = stats.bernoulli.logpmf([0, 1], after) - stats.bernoulli.logpmf([0, 1], before)
    assert found == pytest.approx(expected, abs=1e-9)


@given(before=shares, after=shares, outcome=st.floats(-9, 9))
def test_normal(before, after, outcome):
    expected = stats.norm.logpdf(outcome, after, 0.3) - stats.norm.logpdf(outcome, before, 0.3)
    found = log_ratios(Normal(np.array([0.3])), before, after, [outcome])
    assert found == pytest.approx([expected], abs=1e-9)


@given(before=shares, after=shares, sign=st.sampled_from([1, -1]))
def test_resampled_amounts_have_the_ratio_of_the_chances_that_are_simulated(before, after, sign):
    family = Resampled(np.array([[0, 1.0, 9]]), np.array([[0.9, 0.08, 0.02]]), sign)
    both = family.outcomes(sign * np.array([[before], [after]]))
    assert both.scales == pytest.approx(sign, rel=1e-9)
    found = log_ratios(family, sign * before, sign * after, sign * family.values[0])
    assert found == pytest.approx(np.log(both.weights[1, 0] / both.weights[0, 0]), abs=1e-8)


@pytest.mark.parametrize("mean", [0, 9.5])
def test_a_mean_beyond_the_tilts_reach_has_no_ratio(mean):
    family = Resampled(np.array([[0, 1.0, 9]]), np.array([[0.9, 0.08, 0.02]]))
    assert np.isnan(log_ratios(family, 0.3, mean, [1.0])).all()


@given(
    seed=st.integers(0, 999),
    reach=st.floats(0, 8),
    size=st.integers(1, 300),
    shift=st.floats(-9, 9),
)
def test_a_few_nodes_give_the_logistic_curve_at_all_points(seed, reach, size, shift):
    points = np.random.default_rng(seed).uniform(-reach, reach, size)
    nodes, weights = logistic_nodes(points)
    assert len(nodes) <= 6 + 10 * reach
    curve = special.expit(points + shift)
    assert weights @ curve[nodes] == pytest.approx(curve, abs=1e-7)


@kernel
def _each(values, below, folded):
    for row in range(len(values)):
        x = load(values, row, 0)
        store(below, row, 0, normal_below(x))
        folded[row, 0], folded[row, 1] = total(x), highest(x)


def test_the_normal_distribution_function_and_folding_lanes():
    values = np.random.default_rng(0).uniform(-8, 8, (50, LANES)).astype(np.float32)
    below, folded = np.empty_like(values), np.empty((50, 2))
    _each(values, below, folded)
    assert below == pytest.approx(special.ndtr(values.astype(float)), rel=2e-5)
    assert folded == pytest.approx(np.array([values.sum(axis=1), values.max(axis=1)]).T, abs=1e-4)

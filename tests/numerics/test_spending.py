"""The critical values of error spending, against simulated Brownian motions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sbi_ray.inference.model.timetable import Timetable, spent

PATHS = 40_000


def critical_value(days, alpha=0.05, planned=True):
    ends = np.array([0.0, days])
    return Timetable(1000 * ends, ends, "day", 14, planned).critical_value(alpha)


@pytest.mark.parametrize(("planned", "reserve"), [(True, 0.1), (False, 0.3)])
def test_a_brownian_motion_crosses_as_often_as_alpha_was_spent(planned, reserve):
    rng, days = np.random.default_rng(1), np.geomspace(0.5, 42, 120)
    bounds = np.array([critical_value(day, 0.1, planned) for day in days]) * np.sqrt(days)
    paths, never = rng.normal(0, np.sqrt(days[0]), PATHS), np.ones(PATHS)
    for look in range(1, len(days)):
        gap = days[look] - days[look - 1]
        before, paths = paths, paths + rng.normal(0, np.sqrt(gap), PATHS)
        for sign in (1, -1):  # a Brownian bridge's chance of touching a line between two looks
            room = np.maximum(bounds[look - 1] - sign * before, 0)
            never *= 1 - np.exp(-2 * room * np.maximum(bounds[look] - sign * paths, 0) / gap)
        if look % 20 == 19:
            expected = 0.1 * spent(days[look] / 14, reserve)
            assert 1 - never.mean() == pytest.approx(expected, abs=4 * np.sqrt(expected / PATHS))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(0.01, 500), st.floats(0.001, 0.5), st.booleans())
def test_a_critical_value_is_finite_and_exceeds_a_single_look_s(days, alpha, planned):
    assert stats.norm.isf(alpha / 2) < critical_value(days, alpha, planned) < 8.2

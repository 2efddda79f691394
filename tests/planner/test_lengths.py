"""The search for a length, on power curves that cost nothing."""

import numpy as np
import pytest
from scipy import stats

from sbi_ray.planner.lengths import shortest_length

pytestmark = pytest.mark.slow


def textbook(length):
    return stats.norm.cdf(2.8016 * np.sqrt(length / 200) - 1.96)  # 0.8 at 200


def test_under_noise_the_length_is_unbiased_and_its_error_is_honest():
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        luck = rng.random(1000)

        def measure(length, count, luck=luck):
            return (luck[:count] < textbook(length)).mean()

        found.append(shortest_length(measure, 0.8, 1000, 1, 2000))
        assert measure(found[-1].length, 1000) >= 0.8
    lengths, errors = np.transpose(found)
    assert abs(lengths.mean() - 200) < 0.03 * 200  # the search's resolution
    assert 2 / 3 < np.median(errors) / lengths.std() < 3 / 2


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        (lambda length: 1.0, 1),
        (lambda length: 0.9 * (length >= 17), 17),
        (lambda length: min(length / 20, 0.9) if length < 50 else 0.3, 16),
        (lambda length: 0.0, 500),
        (lambda length: 0.79, 500),
    ],
)
def test_odd_curves_take_few_lengths(curve, expected):
    tried = set()

    def measure(length, count):
        tried.add(length)
        return curve(length)

    assert shortest_length(measure, 0.8, 1000, 1, 500).length == expected
    assert len(tried) <= 12


def test_a_lucky_first_look_is_not_believed():
    def measure(length, count):
        return 1.0 if count < 1000 or length >= 4 else 0.5

    assert shortest_length(measure, 0.8, 1000, 1, 100).length == 4

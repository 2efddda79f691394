"""What the weighing kernel must know of each null: its `Comparison`, and its likelihood ratio.

The kernel takes plain arrays, so they are laid out here in the columns that it names.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.inference.testing.courses import Course
from sbi_ray.inference.testing.direct import LEAST_DISCRETE_SIZE
from sbi_ray.inference.testing.methods import Method
from sbi_ray.inference.testing.resimulation import Resimulation
from sbi_ray.inference.testing.statistic import Comparison, Hypotheses
from sbi_ray.simulation import weighing_kernel as kernel

# Validity: the kernel's statistics are float32, so equal ones can differ by this share.
_TIE_TOLERANCE = 3e-6


class NullTable(NamedTuple):
    """A row for each null. A mean's one arm stands for both, and counts as the first."""

    columns: Floats  # as the kernel takes them
    arms: Integers
    means: Floats  # of those arms, as they are simulated
    by_stretch: Floats  # the same, of shape (stretches, nulls, 2)
    sides: Integers  # the tail that shrinks away from the estimate: 1 for the upper


def null_table(course: Course, asked: Sequence[tuple[Resimulation, Floats]]) -> NullTable:
    """The table for some questions of one course, each with its nulls."""
    size, first = sum(len(nulls) for _, nulls in asked), 0
    tests, arms = np.empty((size, kernel.SLOPES)), np.empty((size, 2), np.int64)
    means, errors = np.empty((size, 2)), np.empty(size)
    kinds: defaultdict[Hashable, list[tuple[Method, Hypotheses, range]]] = defaultdict(list)
    for question, nulls in asked:
        rows, method = range(first, first := first + len(nulls)), question.method
        tested = method.hypotheses(nulls, question.means_under(nulls.tolist()))
        kinds[method.kind].append((method, tested, rows))
    for members in kinds.values():
        methods, parts, ranges = zip(*members, strict=True)
        tested, at = Hypotheses.joined(parts), np.fromiter(chain(*ranges), np.int64)
        comparison = methods[0].comparison(tested)
        arms[at], means[at] = tested.arms, tested.means
        tests[at], errors[at] = _columns(comparison), comparison.error
    sides = _turn_outwards(tests, errors, course.arms.binary)

    by_stretch = course.by_stretch(means)
    slopes, costs = course.log_ratios(arms.ravel(), by_stretch.reshape(len(by_stretch), -1))
    costs = costs.reshape(-1, size, 2).transpose(1, 0, 2).reshape(size, -1)
    return NullTable(
        np.hstack([tests, slopes.reshape(size, 2), costs]), arms, means, by_stretch, sides
    )


def _columns(comparison: Comparison) -> Floats:
    contrasts, offsets, spreads, adjusting = comparison.statistic
    rho, arms = comparison.correlation, len(contrasts)
    sign, tests = -1 if rho and rho < 0 else 1, np.zeros((len(offsets), kernel.SLOPES))
    tests[:, kernel.CONTRASTS : kernel.CONTRASTS + arms] = sign * contrasts.T
    tests[:, kernel.OFFSET] = sign * offsets
    tests[:, kernel.NULL_SPREADS : kernel.NULL_SPREADS + 2] = -1 if spreads is None else spreads.T
    if adjusting:
        tests[:, kernel.SENSITIVITIES : kernel.SENSITIVITIES + arms] = adjusting.sensitivities.T
        tests[:, kernel.ASSUMED_SPREADS : kernel.ASSUMED_SPREADS + 2] = adjusting.assumed.T
        tests[:, kernel.MOVING] = adjusting.moving
    tests[:, kernel.NEAR], tests[:, kernel.FAR] = comparison.least, comparison.most
    tests[:, kernel.TIES_IF_ALIKE], tests[:, kernel.TIES] = comparison.ties
    tests[:, kernel.CORRELATION] = -1 if rho is None else abs(rho)
    return tests


def _turn_outwards(tests: Floats, errors: Floats, discrete: bool) -> Integers:
    """Sign each statistic so that its smaller tail lies above, and scale it for float32."""
    from scipy.special import ndtr

    least, most = tests[:, kernel.NEAR].copy(), tests[:, kernel.FAR].copy()
    sides = np.where(least + most < 0, -1, 1)
    tests[:, [kernel.CONTRASTS, kernel.CONTRASTS + 1, kernel.OFFSET]] *= (sides / errors)[:, None]
    tests[:, kernel.NEAR] = near = np.where(sides > 0, least, -most)
    tests[:, kernel.FAR] = np.where(sides > 0, most, -least)
    tolerance = _TIE_TOLERANCE * (np.abs(near) + LEAST_DISCRETE_SIZE * discrete)
    tests[:, kernel.TIES_IF_ALIKE : kernel.TIES + 1] += tolerance[:, None]
    # Precision: a control variate, which is taken off each trajectory's part in the tail and added
    # back to their sum. It helps most for a metric whose tail has little to do with the weights.
    expected = ndtr(-np.maximum(near, 0) * (1 + 2 * tests[:, kernel.CORRELATION] ** 2))
    tests[:, kernel.EXPECTED] = expected.astype(np.float32)
    return sides

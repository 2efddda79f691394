"""The quick P(best) of the Thompson kernel, called as `beta_prob_best` is."""

import math

import numba
import numpy as np

from sbi_ray.numerics.buffers import padded
from sbi_ray.numerics.lanes import LANES
from sbi_ray.numerics.near_normal import quick_prob_best_of_group
from sbi_ray.numerics.prob_best import working_space


@numba.njit(error_model="numpy")
def _of_group(successes, trials, prior, log_arms, work, result):
    quick_prob_best_of_group((successes, trials, prior), log_arms, work, result)


def quick_prob_best(successes, trials, prior=(1.0, 1.0), deep=False):
    assert not deep
    (arms, size), found = successes.shape, []
    successes, trials = padded(successes), padded(trials)
    for start in range(0, size, LANES):
        group = (values[:, start : start + LANES].copy() for values in (successes, trials))
        found.append(np.empty((arms, LANES)))
        _of_group(*group, tuple(map(float, prior)), math.log(arms), working_space(arms), found[-1])
    return np.hstack(found)[:, :size]

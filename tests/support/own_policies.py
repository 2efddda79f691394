"""Policies as a user would write them."""

import os
import time

import numpy as np


def epsilon_greedy(totals, epsilon):
    means = np.where(totals.counts > 0, totals.means, np.inf)
    best = means == means.max(axis=1, keepdims=True)
    return (1 - epsilon) * best / best.sum(axis=1, keepdims=True) + epsilon / len(totals.arms)


def divides_by_zero(totals):
    return 1 / 0


def forgets_to_normalise(totals):
    return totals.counts + 1


def returns_one_row(totals):
    return [0.5, 0.5]


def kills_its_process(totals):
    os._exit(9)


def retries_for_ever(totals):
    while True:
        try:
            time.sleep(600)
        except Exception:
            continue


def hangs_in_compiled_code(totals):
    return sum(range(10**18))  # which heeds no signal, and keeps the interpreter's lock

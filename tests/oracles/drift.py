"""Drift-adjusted averages from a regression with a dummy for each stretch and each arm."""

import numpy as np


def adjusted_average(counts, sums, means, slopes, variances, contrast):
    """One Gauss-Newton step from `means`: the correction to the average, and its variance."""
    stretches, arms = counts.shape
    dummies = np.hstack(
        [np.repeat(np.eye(stretches), arms, 0), np.tile(np.eye(arms), (stretches, 1))]
    )
    design, weights = dummies * slopes.reshape(-1, 1), (counts / variances).ravel()
    inverse = np.linalg.pinv(design.T @ (design * weights[:, None]), 1e-12, hermitian=True)
    gaps = (sums / np.maximum(counts, 1) - means).ravel()
    gradient = np.outer(counts.sum(axis=1) / counts.sum(), contrast).ravel() @ design
    return gradient @ inverse @ design.T @ (weights * gaps), gradient @ inverse @ gradient


def drifting_log(shares_of, means, sizes, rng):
    """Totals of a batched bandit with binary outcomes; `means` has a row for each batch."""
    n, w, rows = np.zeros(len(means[0])), np.zeros(len(means[0])), []
    for batch, (size, rates) in enumerate(zip(sizes, means, strict=True)):
        pulls = rng.multinomial(size, shares_of(n, w, rng))
        wins = rng.binomial(pulls, rates)
        n, w = n + pulls, w + wins
        rows += [(batch, "abcdefghijklmnop"[k], pulls[k], wins[k]) for k in range(len(n))]
    return rows


def mixed_thompson(n, w, rng):
    best = rng.beta(w + 1, n - w + 1, (20_000, len(n))).argmax(axis=1)
    return 0.9 * np.bincount(best, minlength=len(n)) / len(best) + 0.1 / len(n)

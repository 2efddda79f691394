"""Textbook intervals for a split that no outcome influenced."""

import numpy as np
from scipy import optimize, stats


def wilson(successes, n, level):
    return tuple(stats.binomtest(int(successes), n).proportion_ci(level, "wilson"))


def welch(first, second, level):
    return tuple(stats.ttest_ind(first, second, equal_var=False).confidence_interval(level))


def around(estimate, variance, level):
    return stats.norm.interval(level, estimate, np.sqrt(variance))


def ratio_and_variance(top, bottom):
    """By the delta method."""
    ratio = top.mean() / bottom.mean()
    gradient = np.array([1, -ratio]) / bottom.mean()
    return ratio, gradient @ np.cov(top, bottom) @ gradient / len(top)


def regression(outcomes, treated, covariate, level):
    """For the treatment's coefficient, with standard errors that allow unequal variances."""
    columns = np.column_stack([treated, np.ones(len(treated)), covariate])
    solver = np.linalg.pinv(columns)
    coefficients = solver @ outcomes
    residuals = outcomes - columns @ coefficients
    return around(coefficients[0], solver[0] ** 2 @ residuals**2, level)


def fieller(first, second, level):
    """For the first's relative lift over the second."""
    z, (a, b) = stats.norm.ppf((1 + level) / 2), (first.mean(), second.mean())
    va, vb = stats.sem(first) ** 2, stats.sem(second) ** 2
    return tuple(np.sort(np.roots([b * b - z * z * vb, -2 * a * b, a * a - z * z * va])) - 1)


def likeliest_reference_rate(successes, trials, ratio):
    def misfit(rate):
        return -stats.binom.logpmf(successes, trials, [ratio * rate, rate]).sum()

    bounds = (1e-9, min(1, 1 / ratio) - 1e-9)
    return optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-9}).x


def koopman(successes, trials, level):
    """The score interval for the first rate's relative lift over the second."""
    successes, trials = np.array(successes), np.array(trials)

    def excess(ratio):
        rates = likeliest_reference_rate(successes, trials, ratio) * np.array([ratio, 1])
        pearson = ((successes - trials * rates) ** 2 / (trials * rates * (1 - rates))).sum()
        return pearson - stats.chi2.ppf(level, 1)

    seen = np.divide(*(successes / trials))
    return tuple(optimize.brentq(excess, seen, end) - 1 for end in (seen / 50, seen * 50))


def enumerated_lift_tails(successes, trials, lift):
    """Under the fitted null: the chances of a studentised excess this low, and this high."""
    ratio = 1 + lift
    rates = likeliest_reference_rate(successes, trials, ratio) * np.array([ratio, 1])
    counts = np.meshgrid(*(np.arange(n + 1) for n in trials), indexing="ij")
    chances = np.prod(list(map(stats.binom.pmf, counts, trials, rates)), axis=0)
    a, b = ((k + 1) / (n + 2) for k, n in zip(counts, trials, strict=True))
    variances = a * (1 - a) / trials[0] + ratio**2 * b * (1 - b) / trials[1]
    statistics = (counts[0] / trials[0] - ratio * counts[1] / trials[1]) / np.sqrt(variances)
    seen = statistics[tuple(successes)]
    return chances[statistics <= seen].sum(), chances[statistics >= seen].sum()

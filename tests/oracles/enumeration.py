"""The exact distribution of a tiny two-armed experiment with binary outcomes."""

import math
from collections import defaultdict
from itertools import product

from scipy import special, stats


def first_beats_second(n, w):
    """P(X > Y) for two Beta posteriors under flat priors, by the closed-form sum."""
    a, b, c, d = w[0] + 1, n[0] - w[0] + 1, w[1] + 1, n[1] - w[1] + 1
    terms = (special.beta(c + i, b + d) / ((b + i) * special.beta(1 + i, b)) for i in range(a))
    return sum(terms) / special.beta(c, d)


def share_of_first(design, n, w, horizon):
    if design["policy"] == "thompson":
        share = first_beats_second(n, w)
    else:
        bonus = 2 * math.log(horizon) if design["policy"] == "ucb" else 0
        x, y = (w[k] / n[k] + math.sqrt(bonus / n[k]) if n[k] else math.inf for k in (0, 1))
        share = 0.5 if x == y else float(x > y)
    mix = design.get("uniform_mix", 0)
    return (1 - mix) * share + mix / 2


def final_states(design, means, sizes):
    """{(n0, n1, w0, w1): probability} after batches of these sizes."""
    states = {(0, 0, 0, 0): 1.0}
    for size in sizes:
        after = defaultdict(float)
        for (n0, n1, w0, w1), chance in states.items():
            share = share_of_first(design, (n0, n1), (w0, w1), sum(sizes))
            for a in range(size + 1):
                b, assigned = size - a, chance * binomial(a, size, share)
                for x, y in product(range(a + 1), range(b + 1)):
                    seen = binomial(x, a, means[0]) * binomial(y, b, means[1])
                    after[n0 + a, n1 + b, w0 + x, w1 + y] += assigned * seen
        states = {state: chance for state, chance in after.items() if chance > 0}
    return states


def binomial(k, n, p):
    return math.comb(n, k) * p**k * (1 - p) ** (n - k)


def clopper_pearson(successes, n, alpha):
    lower = stats.beta.ppf(alpha / 2, successes, n - successes + 1) if successes else 0.0
    upper = stats.beta.isf(alpha / 2, successes + 1, n - successes) if successes < n else 1.0
    return lower, upper

"""A Thompson sampler as real systems run it: by posterior draws, and without the latest rows."""

import numpy as np
import pandas as pd


def thompson_log(
    seed, *, rates=(0.45, 0.5, 0.55), size=100, mix=0.1, draws=1000, late=0.0, logged=False
):
    rng, arms, rows = np.random.default_rng(seed), len(rates), []
    outcomes = missed = np.zeros((2, arms), int)
    for batch in range(10):
        best = rng.beta(*(outcomes - missed + 1), (draws, arms)).argmax(axis=1)
        shares = (1 - mix) * np.bincount(best, minlength=arms) / draws + mix / arms
        trials = rng.multinomial(size, shares)
        successes = rng.binomial(trials, rates)
        new = np.array([successes, trials - successes])
        outcomes, missed = outcomes + new, rng.binomial(new, late)
        rows += zip([batch] * arms, "abcdefgh", trials, successes, shares.round(3), strict=False)
    log = pd.DataFrame(rows, columns=["batch", "arm", "trials", "successes", "propensity"])
    return log[log.trials > 0] if logged else log.drop(columns="propensity")

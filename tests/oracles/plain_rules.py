"""The field designs for one trajectory at a time, written as their descriptions read."""

import numpy as np

from tests.oracles import prob_best as quadrature


def prob_best(design, n, w, among):
    a, b = design.get("prior_alpha", 1) + w, design.get("prior_beta", 1) + n - w
    result = np.zeros(len(n))
    result[among] = quadrature.remembered_beta(
        *(tuple(x[among]) for x in ((b, a) if design.get("lower_is_better") else (a, b)))
    )
    return result / result.sum()


def policy_shares(design, n, w, assigned, size, active):
    arms = range(len(n))
    if design["policy"] == "play_the_winner":
        balls = np.full(len(n), design.get("initial_balls", 1.0))
        for k in arms:
            balls += np.where(np.equal(arms, k), w[k], (n[k] - w[k]) / (len(n) - 1))
        return balls / balls.sum()
    if design["policy"] == "control_augmented":
        treatments = active & np.not_equal(arms, 0)
        p = prob_best(design, n, w, treatments if "best_among" in design else active)
        c = np.clip((assigned[p.argmax()] - assigned[0]) / size, 0, 0.9)
        control = c + (1 - c) / active.sum()
        return np.where(np.equal(arms, 0), control, (1 - control) * p / p[1:].sum())
    p = prob_best(design, n, w, active) ** design.get("tempering", 1)
    p /= p.sum()
    if design["policy"] == "exploration_sampling":
        return p * (1 - p) / (p * (1 - p)).sum()
    if design["policy"] == "top_two":
        challenger = [sum(p[j] * p[k] / (1 - p[j]) for j in arms if j != k) for k in arms]
        return 0.5 * p + 0.5 * np.array(challenger)
    return p


def trajectory(design, means, sizes, rng):
    """Final counts and successes, for binary outcomes; arm 0 is the control."""
    history, active = [np.zeros((2, len(means)))], np.ones(len(means), bool)
    for batch, size in enumerate(sizes):
        (n, w), assigned = history[max(batch - design.get("delay_batches", 0), 0)], history[-1][0]
        burning_in = (
            batch < design.get("burn_in_batches", 0)
            or assigned.sum() < design.get("burn_in_units", 0)
            or assigned.min() < design.get("burn_in_per_arm", 0)
        )
        if n.any() and not burning_in and {"stop_above", "drop_below"} & set(design):
            p = prob_best(design, n, w, active)
            active &= p >= design.get("drop_below", 0)
            if p.max() > design.get("stop_above", 1) or active.sum() == 1:
                break
        shares = policy_shares(design, n, w, assigned, size, active)
        if floor := design.get("floor"):
            raised = np.maximum(shares, floor * active)
            excess = raised - floor * active
            shares = raised - (raised.sum() - 1) * excess / excess.sum()
        mix = 1 if burning_in else design.get("uniform_mix", 0)
        shares = (1 - mix) * shares + mix * active / active.sum()
        pulls = rng.multinomial(size, shares / shares.sum())
        history.append(history[-1] + [pulls, rng.binomial(pulls, means)])
    return history[-1]


def growthbook_shares(periods, design):
    """`periods` lists, for each past period, each arm's outcomes."""
    means, variances = [], []
    for arm in range(len(periods[0])):
        counted = [p for p in periods if len(p[arm]) or design.get("empty_periods") != "skipped"]
        users = np.array([sum(map(len, period)) for period in counted])
        weights, own = users / users.sum(), [period[arm] for period in counted]
        means.append(weights @ [np.mean(y) if len(y) else 0 for y in own])
        variances.append(
            weights**2 @ [np.var(y, ddof=1) / len(y) if len(y) > 1 else 0 for y in own]
        )
    precisions = 1 / np.array(variances) + 1e-4
    sign = -1 if design.get("lower_is_better") else 1
    p = quadrature.gaussian(sign * np.divide(means, variances) / precisions, precisions**-0.5)
    floor = design.get("minimum_share", 0.01)
    if design.get("floor_rule") == "rescaled":
        return np.maximum(p, floor) / np.maximum(p, floor).sum()
    return floor + (1 - floor * len(p)) * p if floor * len(p) < 1 else np.full(len(p), 1 / len(p))

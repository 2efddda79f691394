"""A plain simulator that shares no code with the product.

It handles one unit at a time, keeps every outcome, and draws each unit's posterior samples.
"""

import numpy as np


def pick(weights, rng):
    """One column for each row, with chances in proportion to the row's weights."""
    cumulative = np.cumsum(weights, axis=1)
    return (rng.random((len(weights), 1)) * cumulative[:, -1:] >= cumulative).sum(axis=1)


def argmax_random_ties(scores, rng):
    return pick(scores == scores.max(axis=1, keepdims=True), rng)


def totals(arms, outcomes, arm_count):
    """Counts, sums and squared deviations, each of shape (trajectories, arms)."""
    pulled = arms[:, :, None] == np.arange(arm_count)
    counts = pulled.sum(axis=1)
    sums = (pulled * outcomes[:, :, None]).sum(axis=1)
    means = sums / np.maximum(counts, 1)
    return counts, sums, (pulled * (outcomes[:, :, None] - means[:, None]) ** 2).sum(axis=1)


def posterior_draws(design, seen, binary, rng):
    counts, sums, deviations = seen
    if design.get("model", "beta" if binary else "gaussian") == "beta":
        return rng.beta(
            design.get("prior_alpha", 1) + sums, design.get("prior_beta", 1) + counts - sums
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (
            design["outcome_sd"] ** 2 if "outcome_sd" in design else deviations / (counts - 1)
        )
        evidence = np.where(variance > 1e-20, counts / variance, 0)
        prior = design.get("prior_sd", np.inf) ** -2
        precision = evidence + prior
        mean = evidence * sums / np.maximum(counts, 1) + prior * design.get("prior_mean", 0)
        draws = mean / precision + rng.normal(size=counts.shape) / np.sqrt(precision)
    return np.where((precision > 0).all(axis=1, keepdims=True), draws, 0)


def scores(design, seen, binary, horizon, rng):
    counts, sums, _ = seen
    if design["policy"] == "uniform":
        return np.zeros(counts.shape)
    if design["policy"] == "thompson":
        return posterior_draws(design, seen, binary, rng)
    scale = design.get("ucb_scale", 1) if design["policy"] == "ucb" else 0
    n = np.maximum(counts, 1)
    return np.where(counts > 0, sums / n + scale * np.sqrt(2 * np.log(horizon) / n), np.inf)


def run(design, means, sds, sizes, trajectories, rng):
    """Every unit's arm and outcome. `sizes` lists the batches, or is the number of units."""
    per_unit, binary, means = np.isscalar(sizes), sds is None, np.array(means)
    sizes = [1] * sizes if per_unit else sizes
    horizon, arm_count = sum(sizes), len(means)
    opening = arm_count if per_unit and design["policy"] in ("ucb", "greedy") else 0
    arms = np.zeros((trajectories, horizon), int)
    outcomes = np.zeros((trajectories, horizon))

    def totals_before(unit):
        return totals(arms[:, :unit], outcomes[:, :unit], arm_count)

    for start, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
        seen = totals_before(start)
        for unit in range(start, start + size):
            anyone = rng.integers(arm_count, size=trajectories)
            if design["policy"] != "explore_then_commit":
                arm = argmax_random_ties(scores(design, seen, binary, horizon, rng), rng)
            elif unit < design["explore_units"]:
                arm = anyone
            else:
                if unit == design["explore_units"]:
                    counts, sums, _ = totals_before(unit)
                    explored = np.where(counts > 0, sums / np.maximum(counts, 1), -np.inf)
                    winner = argmax_random_ties(explored, rng)
                arm = winner
            if unit >= opening:
                arm = np.where(rng.random(trajectories) < design.get("uniform_mix", 0), anyone, arm)
                if "clip_decay" in design:
                    share = float(start - opening + 1) ** -design["clip_decay"]
                    arm = np.where(rng.random(trajectories) < share, anyone, arm)
            arms[:, unit] = arm
            if binary:
                outcomes[:, unit] = rng.random(trajectories) < means[arm]
            else:
                outcomes[:, unit] = rng.normal(means[arm], np.array(sds)[arm])
    return arms, outcomes


def final_totals(design, means, sds, sizes, trajectories, rng):
    return totals(*run(design, means, sds, sizes, trajectories, rng), len(means))

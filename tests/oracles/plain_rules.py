"""The field designs for one trajectory at a time, written as their descriptions read."""

import math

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


class PlainBandit:
    """A design that keeps every outcome, and works each step's shares out from all of them.

    A step is a batch, or a single unit. Arms are known by name.
    """

    def __init__(self, design, arms, horizon, per_unit):
        self.design, self.arms, self.horizon, self.per_unit = design, arms, horizon, per_unit
        self.steps, self.winner = [], None

    def record(self, outcomes):
        """`outcomes` lists the (arm, outcome) of one step's units."""
        self.steps.append(outcomes)

    def shares(self):
        step, unit = len(self.steps) + 1, "unit" if self.per_unit else "batch"
        first, last = self.design.get(f"first_{unit}", {}), self.design.get(f"last_{unit}", {})
        open_arms = [arm for arm in self.arms if first.get(arm, 1) <= step <= last.get(arm, step)]
        held = {k: v for k, v in self.design.get("fixed_shares", {}).items() if k in open_arms}
        managed = [arm for arm in open_arms if arm not in held]
        own = self._bandit(self._phase(step), managed) * (1 - sum(held.values()))
        shares = dict(zip(managed, own, strict=True)) | held
        return np.array([shares.get(arm, 0) for arm in self.arms])

    def _phase(self, step):
        for phase in self.design.get("phases", [{}]):
            step -= phase.get("batches", phase.get("units", math.inf))
            if step <= 0:
                return self.design | phase

    def _bandit(self, design, arms):
        pulled = [arm for step in self.steps for arm, _ in step]
        assigned, even = np.array([pulled.count(arm) for arm in arms]), np.ones(len(arms))
        opener = self._phase(1)
        opens = opener["policy"] in ("greedy", "ucb") and opener.get("opening_pulls", True)
        if self.per_unit and opens and not assigned.all():
            return _share_ties(opener, assigned == 0)
        burning_in = len(self.steps) < design.get("burn_in_batches", 0)
        if burning_in or assigned.min() < design.get("burn_in_per_arm", 0):
            return even / len(arms)
        n, means, squares = np.transpose([self._remembered(arm) for arm in arms])
        if "commit_above" in design and self.winner is None and n.any():
            chances = _posterior_chances(design, arms, n, means, squares)
            self.winner = chances.argmax() if chances.max() > design["commit_above"] else None
        if self.winner is not None:
            return np.eye(len(arms))[self.winner]
        shares = self._policy(design, arms, n, means, squares)
        if floor := design.get("floor"):
            raised = np.maximum(shares, floor)
            shares = raised - (raised.sum() - 1) * (raised - floor) / (raised - floor).sum()
        mix = design.get("uniform_mix", 0)
        return (1 - mix) * shares + mix / len(arms)

    def _remembered(self, arm):
        """The sum of the outcomes' weights, their mean, and their squared deviations."""
        design = self.design
        visible = self.steps[: max(len(self.steps) - design.get("delay_batches", 0), 0)]
        window = design.get("window_batches", design.get("window_units", math.inf))
        kept = [
            (design.get("discount", 1) ** age, outcome)
            for age, step in enumerate(reversed(visible))
            for own, outcome in step
            if own == arm and age < window
        ]
        n = sum(weight for weight, _ in kept)
        mean = sum(weight * outcome for weight, outcome in kept) / n if kept else 0
        return n, mean, sum(weight * (outcome - mean) ** 2 for weight, outcome in kept)

    def _policy(self, design, arms, n, means, squares):
        if design["policy"] in ("uniform", "fixed"):
            weights = np.array(_by_arm(design, "weights", 1, arms))
            return weights / weights.sum()
        if design["policy"] == "thompson":
            chances = _posterior_chances(design, arms, n, means, squares)
            return chances ** design.get("tempering", 1) / sum(
                chances ** design.get("tempering", 1)
            )
        t = max(n.sum(), 1) if design.get("ucb_clock") == "elapsed" else self.horizon
        scale = design.get("ucb_scale", 1) if design["policy"] == "ucb" else 0
        sign = -1 if design.get("lower_is_better") else 1
        untried = math.inf if design.get("opening_pulls", True) else 0
        index = np.array(
            [
                sign * mean + scale * math.sqrt(2 * math.log(t) / count) if count else untried
                for count, mean in zip(n, means, strict=True)
            ]
        )
        return _share_ties(design, index >= index.max() - 1e-12)


def _share_ties(design, tied):
    return np.eye(len(tied))[tied.argmax()] if design.get("ties") == "first" else tied / tied.sum()


def _by_arm(design, name, default, arms):
    value = design.get(name, default)
    return np.array([value[arm] if isinstance(value, dict) else value for arm in arms], float)


def _posterior_chances(design, arms, n, means, squares):
    lower = design.get("lower_is_better")
    if design.get("model", "beta") == "beta":
        a = _by_arm(design, "prior_alpha", 1, arms) + n * means
        b = _by_arm(design, "prior_beta", 1, arms) + n * (1 - means)
        a, b = (b, a) if lower else (a, b)
        if min(*a, *b) < 1 or n.sum() > 60:
            return quadrature.beta_on_log_odds(a, b)
        return quadrature.remembered_beta(tuple(a), tuple(b))
    divisors = n if "discount" in design else n - 1
    evidence = np.array(
        [own * d / s if s > 1e-20 else 0 for own, d, s in zip(n, divisors, squares, strict=True)]
    )
    prior = _by_arm(design, "prior_sd", math.inf, arms) ** -2
    if not (evidence + prior).all():
        return np.ones(len(arms)) / len(arms)
    centres = (evidence * means + prior * _by_arm(design, "prior_mean", 0, arms)) / (
        evidence + prior
    )
    return quadrature.gaussian(-centres if lower else centres, (evidence + prior) ** -0.5)


def plain_run(design, means, sds, sizes, rng):
    """One experiment's steps, and the shares of each. `sizes` may be a number of units."""
    per_unit, arms = np.isscalar(sizes), "abcdefgh"[: len(means)]
    sizes = [1] * sizes if per_unit else sizes
    bandit, used = PlainBandit(design, arms, sum(sizes), per_unit), []
    for size in sizes:
        used.append(shares := bandit.shares())
        pulled = np.repeat(range(len(arms)), rng.multinomial(size, shares / shares.sum()))
        bandit.record(
            [
                (arms[k], rng.normal(means[k], sds[k]) if sds else float(rng.random() < means[k]))
                for k in pulled
            ]
        )
    return bandit.steps, np.array(used)

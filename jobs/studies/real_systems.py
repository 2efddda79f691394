"""Logs of a Thompson sampler with a real system's flaws, written without the product's code."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.core.experiment import Experiment, Metric


class System(NamedTuple):
    rates: tuple[float, ...] = (0.45, 0.5, 0.55)
    batches: int = 10
    size: int = 100
    mix: float = 0.1
    draws: int = 10_000
    late: float = 0.0  # the share of a batch's rows that its update misses
    stale: float = 0.0  # the share of a batch's units that the previous update assigned
    places: int = 3  # of the logged probabilities

    def log(self, seed: int) -> Experiment:
        rng, arms = np.random.default_rng(seed), len(self.rates)
        pulls, wins = np.zeros((2, self.batches, arms), np.int64)
        shares, missed = np.full((self.batches, arms), 1 / arms), np.zeros((2, arms), np.int64)
        for batch in range(self.batches):
            if batch:
                seen = np.array([wins.sum(axis=0), (pulls - wins).sum(axis=0)]) - missed
                best = rng.beta(seen[0] + 1, seen[1] + 1, (self.draws, arms)).argmax(axis=1)
                chances = np.bincount(best, minlength=arms) / self.draws
                shares[batch] = (1 - self.mix) * chances + self.mix / arms
            used = (1 - self.stale) * shares[batch] + self.stale * shares[max(batch - 1, 0)]
            pulls[batch] = rng.multinomial(self.size, used)
            wins[batch] = rng.binomial(pulls[batch], self.rates)
            missed = rng.binomial([wins[batch], pulls[batch] - wins[batch]], self.late)
        return with_logged(_experiment(seed, pulls, wins), shares, self.places)


def single_units(units: int, mix: float, seed: int) -> Experiment:
    """The same sampler, updated after every unit."""
    rng, rates = np.random.default_rng(seed), System().rates
    pulls, wins = np.zeros((2, units, len(rates)), np.int64)
    posterior = [[1, 1] for _ in rates]
    for unit, (explores, luck) in enumerate(rng.random((units, 2)).tolist()):
        draws = [rng.random() if explores < mix else rng.beta(*own) for own in posterior]
        arm = draws.index(max(draws))
        pulls[unit, arm], wins[unit, arm] = 1, luck < rates[arm]
        posterior[arm][luck >= rates[arm]] += 1
    return replace(_experiment(seed, pulls, wins), per_unit=True)


def _experiment(seed: int, pulls: Integers, wins: Integers) -> Experiment:
    sums = wins.astype(np.float64)
    reward = Metric("outcome", sums, sums * (1 - sums / np.maximum(pulls, 1)), binary=True)
    names = tuple(f"arm {number + 1}" for number in range(pulls.shape[1]))
    return Experiment(f"log-{seed}", names, pulls, reward)


def repeated(experiment: Experiment, seed: int) -> Experiment:
    """Each unit has one row or, by the toss of a coin, five."""
    rng, wins = np.random.default_rng(seed), experiment.reward.sums.astype(np.int64)
    wins, losses = (n + 4 * rng.binomial(n, 0.5) for n in (wins, experiment.counts - wins))
    return _experiment(seed, wins + losses, wins)


def other_outcome(experiment: Experiment, seed: int) -> Experiment:
    """An outcome that the design never saw, and that is unrelated to the one that it did."""
    wins = np.random.default_rng(seed).binomial(experiment.counts, 0.3)
    return _experiment(seed, experiment.counts, wins)


def with_logged(experiment: Experiment, shares: Floats, places: int = 3) -> Experiment:
    printed = np.maximum(shares.round(places), 10.0**-places)
    return replace(experiment, probabilities=np.where(experiment.counts > 0, printed, np.nan))

"""Segments, what a bandit earned, and the leaders' expected lifts. Logs come from plain NumPy."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment, Metric
from sbi_ray.core.totals import binary_deviations
from sbi_ray.designs import load_design
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.baselines.batched_ols import batched_test
from sbi_ray.inference.model.estimands import Difference
from sbi_ray.inference.model.observed import Observed
from sbi_ray.inference.results.earnings import earnings
from sbi_ray.inference.results.luck import chance_of_a_winner
from sbi_ray.inference.results.rows import result_rows
from sbi_ray.inference.results.segments import heterogeneity, segment_analyses
from sbi_ray.inference.results.shrinkage import Effects, expected_lifts
from sbi_ray.inference.results.verdict import verdict_of
from sbi_ray.inference.settings import Settings
from sbi_ray.request import prepare
from studies.running import LEVEL, Study

DAYS, UNITS_A_DAY, _DRAWS, _IN_A_TASK = 14, 5000, 4000, 50
WEEKENDS = np.where(np.arange(DAYS) % 7 < 2, 0.7, 1.0)


def bandit(
    rates: Floats, mixes: Floats, mix: float, rng: np.random.Generator, greedy: bool = False
) -> tuple[Floats, Floats]:
    """Units and successes by day, segment and arm, as `rates` are. `mixes` share out the units."""
    counts, successes, arms = np.zeros_like(rates), np.zeros_like(rates), rates.shape[2]
    for day in range(len(rates)):
        n, k = counts.sum(axis=(0, 1)), successes.sum(axis=(0, 1))
        draws = (k / n)[None] if greedy and day else rng.beta(1 + k, 1 + n - k, (_DRAWS, arms))
        best = (
            np.bincount(draws.argmax(axis=1), minlength=arms) / len(draws)
            if day
            else np.full(arms, 1 / arms)
        )
        shares = np.outer(mixes[day], (1 - mix) * best + mix / arms)
        counts[day] = rng.multinomial(UNITS_A_DAY, shares.ravel()).reshape(shares.shape)
        successes[day] = rng.binomial(counts[day].astype(int), rates[day])
    return counts, successes


def _design(mix: float, greedy: bool = False) -> dict[str, Any]:
    return (
        {"policy": "uniform"}
        if mix == 1
        else {"policy": "greedy" if greedy else "thompson", "uniform_mix": mix}
    )


def _experiment(counts: Floats, successes: Floats) -> Experiment:
    n, k = counts.sum(axis=1), successes.sum(axis=1)
    arms = tuple(map(str, range(n.shape[1])))
    return Experiment(
        "x", arms, n.astype(np.int64), Metric("outcome", k, binary_deviations(n, k), True)
    )


class Segments(NamedTuple):
    case: str
    rates: Floats  # by segment and arm
    mix: float = 0.1

    def log(self, seed: int) -> tuple[pd.DataFrame, Floats]:
        """With weekends and moving shares. The truth is a segment's second arm less its first."""
        segments = len(self.rates)
        mixes = np.exp(np.outer(np.linspace(-1, 1, DAYS), np.linspace(-1, 1, segments)))
        mixes /= mixes.sum(axis=1, keepdims=True)
        rates = WEEKENDS[:, None, None] * self.rates
        counts, successes = bandit(rates, mixes, self.mix, np.random.default_rng(seed))
        day, segment, arm = np.indices(counts.shape).reshape(3, -1)
        columns = {"batch": day, "device": segment, "arm": arm, "trials": counts.ravel()}
        traffic = counts.sum(axis=2)
        truths = (traffic * (rates[..., 1] - rates[..., 0])).sum(axis=0) / traffic.sum(axis=0)
        return pd.DataFrame(columns | {"successes": successes.ravel()}), truths


_BASES = np.array([[0.03], [0.05], [0.1]])
SEGMENTS = [
    Segments("tied arms", _BASES * [1, 1, 1]),
    Segments("tied arms, an even split", _BASES * [1, 1, 1], mix=1),
    Segments("tied arms, 12 segments", np.linspace(0.03, 0.1, 12)[:, None] * [1, 1, 1]),
    Segments("one lift of 20%, an even split", _BASES * [1, 1.2, 1], mix=1),
    Segments("one gain of a point", _BASES + np.array([0, 0.01, 0])),
    Segments("a lift of 40% in one segment", _BASES * [[1, 1, 1], [1, 1.4, 1], [1, 1, 1]], 0.3),
]


def _of_segments(cell: Segments, seed: int) -> dict[str, float]:
    log, truths = cell.log(seed)
    (whole,) = prepare(
        log, _design(cell.mix), None, 1, reference="0", method="batched_ols", by="device"
    ).analyses
    parts, held = segment_analyses(whole), {}
    for label, part in parts.items():
        test, segment = batched_test(part.views[0], Difference(1, 0)), int(label.split("=")[1])
        held[segment] = bool(test and 2 * min(test.tails(truths[segment])) > 1 - LEVEL)
    return {
        "coverage": float(np.mean(list(held.values()))),
        "of the shrinking segment": held[0],
        "mentioned, at 95%": bool(heterogeneity(whole, parts).standing_out),
        "said to be changed": bool(whole.experiment.segments[0].notes),
    }


class Earnings(NamedTuple):
    case: str
    rates: tuple[float, ...] = (0.05, 0.05, 0.05)
    drifts: bool = True
    mix: float = 0.1
    greedy: bool = False


_APART = (0.05, 0.06, 0.045)
EARNINGS = [
    Earnings("tied, steady", drifts=False),
    Earnings("tied"),
    Earnings("tied, no mix", mix=0),
    Earnings("tied, greedy", greedy=True),
    Earnings("tied, greedy, no mix", mix=0, greedy=True),
    Earnings("apart", _APART),
    Earnings("apart, a mix of 0.03", _APART, mix=0.03),
    Earnings("apart, no mix", _APART, mix=0),
]


def _of_earnings(cell: Earnings, seed: int) -> dict[str, float]:
    drift = WEEKENDS * np.linspace(1.2, 0.8, DAYS) if cell.drifts else np.ones(DAYS)
    rates = np.outer(drift, cell.rates)[:, None]
    counts, successes = bandit(
        rates, np.ones((DAYS, 1)), cell.mix, np.random.default_rng(seed), cell.greedy
    )
    observed = Observed.of(
        _experiment(counts, successes), load_design(_design(cell.mix, cell.greedy)), "auto"
    )
    surplus, found = counts - UNITS_A_DAY / len(cell.rates), earnings(observed, 1 - LEVEL)
    truth = float((surplus * rates).sum())
    usual = float(surplus.sum(axis=(0, 1)) @ observed.arms.totals.means)
    covered = found["earned_lower"] - 1e-6 <= truth <= found["earned_upper"] + 1e-6
    return {
        "truth": truth,
        "earned": found["earned"],
        "the usual sum": usual,
        "coverage": covered,
        "width": found["earned_upper"] - found["earned_lower"],
    }


EFFECTS: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "normal": lambda rng, size: rng.normal(0, 0.06, size),
    "heavy-tailed": lambda rng, size: np.clip(0.03 * rng.standard_t(2, size), -0.7, 2),
    "mostly zero": lambda rng, size: rng.normal(0, 0.15, size) * (rng.random(size) < 0.15),
    "all zero": lambda rng, size: np.zeros(size),
}


class Leader(NamedTuple):
    effects: Effects | None
    lift: float | None  # as estimated
    truth: float
    won: bool
    chance: float


def leader_of(effects: str, mix: float, seed: int, method: str = "envelope") -> Leader:
    """Of an experiment with two to five arms, whose control has a rate near 5%."""
    rng = np.random.default_rng([seed, 1])
    lifts = np.append(0, EFFECTS[effects](rng, int(rng.integers(1, 5))))
    rates = np.tile(0.05 * rng.lognormal(0, 0.3) * (1 + lifts), (DAYS, 1, 1))
    experiment = _experiment(*bandit(rates, np.ones((DAYS, 1)), mix, rng))
    settings = Settings.model_validate({"reference": "0", "method": method, "simulations": 400})
    analysis = Analysis(experiment, load_design(_design(mix)), settings)
    verdict = verdict_of(rows := result_rows(analysis, analysis.complete()), experiment.arms)
    row = next((row for row in verdict.differences if row.arm == verdict.leader), None)
    found = None if verdict.doubts else Effects.of(rows)
    return Leader(
        found,
        row.lift if row else None,
        lifts[int(verdict.leader or 0)],
        verdict.winner is not None,
        chance_of_a_winner(verdict),
    )


def scored(leaders: list[Leader], size: int) -> dict[str, float]:
    """In per cent, with the experiments pooled in fleets of this size."""
    sound = [one for one in leaders if one.effects]
    fleets = [
        sound[first : first + size] for first in range(0, max(len(sound) - size, 0) + 1, size)
    ]
    triples = [
        (one.truth, one.lift, lift)
        for fleet in fleets
        for one, lift in zip(
            fleet, expected_lifts([one.effects for one in fleet if one.effects]), strict=True
        )
        if lift is not None and one.lift is not None
    ]
    truth, claimed, expected = 100 * np.array(triples, float).reshape(-1, 3).T
    errors = {"error of the claim": claimed - truth, "of the expected": expected - truth}
    means = {"true": truth.mean(), "claimed": claimed.mean(), "expected": expected.mean()}
    return means | {name: float(np.sqrt(np.mean(error**2))) for name, error in errors.items()}


def _each(function: Callable[[int], Any], seeds: range) -> list[Any]:
    return list(map(function, seeds))


def after_verdict(study: Study) -> None:
    def results(function: Callable[[int], Any], count: int) -> list[Any]:
        seeds = range(study.experiments(count))
        tasks = [seeds[first : first + _IN_A_TASK] for first in seeds[::_IN_A_TASK]]
        return [one for part in study.map(partial(_each, function), tasks) for one in part]

    def averages(
        function: Callable[..., dict[str, float]], cells: list[Any], count: int
    ) -> pd.DataFrame:
        found = {
            cell.case: pd.DataFrame(results(partial(function, cell), count)).astype(float).mean()
            for cell in cells
        }
        return pd.DataFrame(found).T.rename_axis("case")

    study.show("Segments", averages(_of_segments, SEGMENTS, 600))
    study.show("What the bandit earned", averages(_of_earnings, EARNINGS, 2000))
    rows = []
    for effects in EFFECTS:
        for design, mix in (("even", 1), ("Thompson", 0.1)):
            leaders = results(partial(leader_of, effects, mix), 400)
            winners = {
                "winners": sum(one.won for one in leaders),
                "by chance": sum(one.chance for one in leaders),
            }
            for size in (
                (20, sum(bool(one.effects) for one in leaders)) if len(leaders) > 40 else ()
            ):
                rows.append(
                    {"effects": effects, "design": design, "fleet": size}
                    | scored(leaders, size)
                    | winners
                )
    study.show("Leaders' lifts, in per cent", pd.DataFrame(rows))

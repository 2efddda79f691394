"""How often a running experiment's confidence sequence ever excludes zero, at 95%.

The logs come from plain NumPy. Each look sees only the units so far.
"""

import math
from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment, Metric, PeriodLabel
from sbi_ray.core.histogram import Histogram
from sbi_ray.designs import NO_DESIGN, Design, load_design
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.baselines import baseline
from sbi_ray.inference.baselines.spending_sequence import score_beyond
from sbi_ray.inference.model.answer import obstacle
from sbi_ray.inference.model.estimands import Difference, Mean
from sbi_ray.inference.model.observed import Observed
from sbi_ray.inference.model.timetable import Timetable
from sbi_ray.inference.settings import Settings
from studies.drift import covers
from studies.outside_rules import momentum
from studies.running import Study

EXPERIMENTS, _IN_A_TASK = 2000, 50
ALPHA, PLANNED_DAYS, UNITS_A_DAY = 0.05, 14, 5000
ARMS, TARGET = ("a", "b", "c"), Difference(0, 1)
_FINAL = Settings(arm=("a",), reference="b", simulations=999)
# Looks are passed over while a Brownian motion would need this many standard deviations to cross.
_OUT_OF_REACH = 4


class Cell(NamedTuple):
    case: str
    mix: float | None = 0.1  # of Thompson sampling, so that 1 is an even split; None is unknown
    rate: float = 0.05
    sigma: float = 0  # of log-normal amounts
    lift: float = 0
    days: int = PLANNED_DAYS
    planned: bool = True
    weekends: float = 1  # multiplies the rates

    def rate_on(self, day: int) -> float:
        return self.rate * (self.weekends if day % 7 < 2 else 1)

    def design(self, batches: list[int]) -> Design:
        if self.mix is None:
            return load_design(NO_DESIGN)
        rule = {"policy": "thompson", "uniform_mix": self.mix}
        plan = {"planned_batches": batches} if self.planned else {}
        return load_design(({"policy": "uniform"} if self.mix == 1 else rule) | plan)


CELLS = [
    Cell("tied"),
    Cell("tied, no plan", planned=False),
    Cell("tied, even split", mix=1),
    Cell("tied, 23 successes an arm", rate=0.001),
    Cell("tied, skewed revenue", rate=0.02, sigma=1.5),
    Cell("tied, no floor", mix=0),
    Cell("tied, three times the plan", days=3 * PLANNED_DAYS),
    Cell("tied, weekends, unknown design", mix=None, weekends=0.7),
    Cell("a lift of 15%", lift=0.15),
    Cell("a lift of 15%, no plan", lift=0.15, planned=False),
]


def _shares(cell: Cell, totals: Floats, rng: np.random.Generator) -> Floats:
    """`totals` are the counts, sums and sums of squares of the batches so far."""
    if cell.mix is None:
        return momentum(totals[0], totals[1], rng)
    counts, sums, squares = totals.sum(axis=1)
    if cell.mix == 1 or (cell.sigma and not sums.all()):
        return np.full(len(ARMS), 1 / len(ARMS))
    shape = (1000 if totals.shape[1] < PLANNED_DAYS else 200, len(ARMS))
    if cell.sigma:
        draws = (sums + np.sqrt(squares) * rng.standard_normal(shape)) / counts
    else:
        draws = rng.beta(1 + sums, 1 + counts - sums, shape)
    best = np.bincount(draws.argmax(axis=1), minlength=len(ARMS)) / len(draws)
    return np.asarray((1 - cell.mix) * best + cell.mix / len(ARMS))


def _log(cell: Cell, a_day: int, rng: np.random.Generator) -> Callable[[int], Experiment]:
    """The experiment as it stood after so many batches."""
    totals, orders = np.zeros((3, cell.days * a_day, len(ARMS))), []
    for batch in range(totals.shape[1]):
        shares = _shares(cell, totals[:, :batch], rng) if batch else np.ones(len(ARMS)) / len(ARMS)
        counts = rng.multinomial(UNITS_A_DAY // a_day, shares)
        rate = cell.rate_on(batch // a_day)
        arms = np.repeat(range(3), rng.binomial(counts, rate * np.array([1 + cell.lift, 1, 1])))
        amounts = rng.lognormal(0, cell.sigma, len(arms))
        totals[:, batch] = counts, *(np.bincount(arms, amounts**power, 3) for power in (1, 2))
        orders.append(np.array([np.full(len(arms), batch), arms, amounts]))
    batch_of, arm_of, amount_of = np.concatenate(orders, axis=1)

    def shape(batches: int, arm: int) -> Histogram:
        amounts = amount_of[(batch_of < batches) & (arm_of == arm)]
        zeros = totals[0, :batches, arm].sum() - len(amounts)
        return Histogram.of(np.append(amounts, 0), np.append(np.ones(len(amounts)), zeros))

    def so_far(batches: int) -> Experiment:
        counts, sums, squares = totals[:, :batches]
        deviations = np.maximum(squares - sums**2 / np.maximum(counts, 1), 0)
        shapes = tuple(shape(batches, arm) for arm in range(3)) if cell.sigma else None
        reward = Metric("outcome", sums, deviations, not cell.sigma, shapes)
        labels = (PeriodLabel(0, "1"),)
        return Experiment("x", ARMS, counts.astype(np.int64), reward, False, period_labels=labels)

    return so_far


@cache
def _critical_value(days: float, planned: bool) -> float:
    ends = np.array([0, days])
    return Timetable(ends * UNITS_A_DAY, ends, "day", PLANNED_DAYS, planned).critical_value(ALPHA)


def _misses_the_mean(cell: Cell, observed: Observed) -> bool:
    days = len(observed.experiment.counts)
    truth = np.mean([cell.rate_on(day) for day in range(days)]) * math.exp(cell.sigma**2 / 2)
    if obstacle(observed.arms, Mean(0), ARMS):
        return False
    return score_beyond(observed, Mean(0), _critical_value(days, cell.planned), truth)[0] >= 0


def _record(cell: Cell, a_day: int, seed: int) -> dict[str, float]:
    so_far = _log(cell, a_day, np.random.default_rng([CELLS.index(cell), a_day, seed]))
    design, last = cell.design([UNITS_A_DAY // a_day] * cell.days * a_day), cell.days * a_day
    look, shown_at = 1, math.inf
    while look <= last and math.isinf(shown_at):
        observed, short = Observed.of(so_far(look), design, "auto", True), 0.0
        if not obstacle(observed.arms, TARGET, ARMS):
            critical = _critical_value(look / a_day, cell.planned)
            short = -score_beyond(observed, TARGET, critical)[0]
            shown_at = look if short <= 0 else shown_at
        look = max(look + 1, min(int(look * (1 + (min(short, 4) / _OUT_OF_REACH) ** 2)), last))
    record = {"sequence": float(shown_at <= last)}
    if cell.planned and cell.days == PLANNED_DAYS and a_day == 1 and not cell.sigma:
        analysis = Analysis(so_far(last), design, _FINAL)
        at_end = covers(analysis, "envelope" if design.known else "batched_ols", TARGET, 0) is False
        record["whole course"] = float(shown_at < last or at_end)
    views = (Observed.of(so_far(look + 1), design, "auto", True) for look in range(last))
    if a_day == 1 and not cell.lift and seed % 4 == 0:
        record["a mean"] = float(any(_misses_the_mean(cell, view) for view in views))
    elif a_day == 1 and cell.lift:
        answers = (baseline("asymptotic_sequence", view, TARGET, ALPHA, "auto") for view in views)
        record["asymptotic_sequence"] = float(any((one.lower or 0) > 0 for one in answers))
    return record


def _records(cell: Cell, a_day: int, seeds: range) -> list[dict[str, float]]:
    return [_record(cell, a_day, seed) for seed in seeds]


def watching(study: Study) -> None:
    rows = []
    for cell in CELLS:
        row: dict[Hashable, object] = {"case": cell.case}
        for name, a_day, full in (("nightly", 1, EXPERIMENTS), ("hourly", 24, EXPERIMENTS // 2)):
            seeds = range(study.experiments(full))
            tasks = [seeds[first : first + _IN_A_TASK] for first in seeds[::_IN_A_TASK]]
            parts = study.map(partial(_records, cell, a_day), tasks)
            shares = pd.DataFrame([record for part in parts for record in part]).mean()
            row |= shares.rename({"sequence": name}).to_dict()
        rows.append(row)
        study.save("watching", table := pd.DataFrame(rows))
    study.show("How often a difference is ever shown, at 95%", table.set_index("case"))

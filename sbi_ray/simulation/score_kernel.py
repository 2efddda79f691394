"""The drift-adjusted estimates of many trajectories, gathered stretch by stretch.

`model/drift/score.py` has the formulas. Arms are gathered in columns, each with an effect of
its own; the last column's is fixed, as the baselines stand in for it. One symmetric matrix has a
row for each free column, for each arm in focus, and for the residuals. Eliminating the columns
leaves those arms' corrections in the last row, and their covariances, negated, above it.

A row of sums belongs to a group of trajectories, and holds slots of LANES values each. A kernel
that finishes each group before the next keeps one row for them all, which stays in the cache.
"""

from typing import NamedTuple

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.numerics.compilation import inlined, kernel
from sbi_ray.numerics.lanes import LANES, Lanes, f64, fma, load, maximum, store, where
from sbi_ray.simulation.weighing_kernel import (
    ADJUSTMENT,
    COUNT,
    ESTIMATE,
    EXPOSURES,
    SURPLUS,
    VARIANCE,
)


class Scores(NamedTuple):
    """The sums of a call's trajectories, and what adding to them takes."""

    means: Floats  # that residuals are taken from, of shape (stretches, guesses, arms)
    slopes: Floats  # (stretches, arms)
    gains: Floats
    factors: Floats  # as in `accumulator.Cells`
    guesses: Integers  # each group's
    column_of: Integers  # each arm
    focus: Integers  # a row of arms for each group
    ridges: Floats  # of the free columns
    work: Floats
    matrices: Floats
    # For each arm in focus: the surplus, the surplus times the first of the factors, and the units
    # times each of the others.
    moments: Floats
    # What is read out: the arrays of `Readings`, with a column for each trajectory.
    values: Floats
    covariances: Floats


@inlined
def _get(state: Floats, row: int, slot: int) -> Lanes:
    return load(state, row, slot * LANES)


@inlined
def _add(state: Floats, row: int, slot: int, amount: Lanes) -> None:
    store(state, row, slot * LANES, _get(state, row, slot) + amount)


@inlined
def _add_product(state: Floats, row: int, slot: int, first: Lanes, second: Lanes) -> None:
    store(state, row, slot * LANES, fma(first, second, _get(state, row, slot)))


@inlined
def _entry(row: int, column: int) -> int:
    """Its slot in the lower triangle."""
    return row * (row + 1) // 2 + column


@inlined
def add_stretch(scores: Scores, group: int, stretch: int, pulls: Floats, sums: Floats) -> None:
    """Add one group's units and outcomes in one stretch, which have a row for each arm."""
    means, slopes, gains, factors, guesses, column_of, focus = scores[:7]
    work, matrices, moments = scores.work, scores.matrices, scores.moments
    size, each, guess = work.shape[1] // LANES, factors.shape[2] + 1, guesses[group]
    free, last, held = len(scores.ridges), size - 1, min(group, len(matrices) - 1)
    units, weight, residuals = f64(0.0), f64(0.0), f64(0.0)
    for arm in range(len(column_of)):
        n, column = load(pulls, arm, 0), column_of[arm]
        cell_weight = n * (slopes[stretch, arm] * gains[stretch, arm])
        residual = fma(n, -means[stretch, guess, arm], load(sums, arm, 0)) * gains[stretch, arm]
        units, weight, residuals = units + n, weight + cell_weight, residuals + residual
        if column < free:
            store(work, 0, column * LANES, cell_weight)
            _add(matrices, held, _entry(column, column), cell_weight)
            _add(matrices, held, _entry(last, column), residual)
    store(work, 0, last * LANES, residuals)
    for place in range(focus.shape[1]):
        arm = focus[group, place]
        n, pull = load(pulls, arm, 0), units * -slopes[stretch, arm]
        store(work, 0, (free + place) * LANES, pull)
        if column_of[arm] < free:
            _add(matrices, held, _entry(free + place, column_of[arm]), pull)
        surplus = fma(n, -means[stretch, guess, arm], load(sums, arm, 0))
        _add(moments, held, place * each, surplus)
        _add_product(moments, held, place * each + 1, surplus, factors[stretch, arm, 0])
        for index in range(2, each):
            _add_product(moments, held, place * each + index, n, factors[stretch, arm, index - 1])
    inverse = where(weight > 0.0, -1.0 / weight, 0.0)
    for row in range(size):
        scaled = _get(work, 0, row) * inverse
        for column in range(min(row + 1, last)):
            _add_product(matrices, held, _entry(row, column), scaled, _get(work, 0, column))


@kernel
def add_stretches(
    scores: Scores, stretches: tuple[int, int], counts: Floats, sums: Floats, room: Floats
) -> None:
    """`counts` and `sums` are totals by arm: before this range of stretches, and after each."""
    arms, (first, end) = len(scores.column_of), stretches
    for group in range(len(scores.matrices)):
        for stretch in range(first, end):
            for arm in range(arms):
                before, start = (stretch - first) * arms + arm, group * LANES
                for at, totals in enumerate((counts, sums)):
                    growth = load(totals, before + arms, start) - load(totals, before, start)
                    store(room[at], arm, 0, growth)
            add_stretch(scores, group, stretch, room[0], room[1])


@inlined
def _eliminate(matrices: Floats, held: int, size: int, ridges: Floats) -> None:
    """The free columns' effects, one by one."""
    for column in range(len(ridges)):
        diagonal = _get(matrices, held, _entry(column, column))
        inverse = -1.0 / (maximum(diagonal, 0.0) + ridges[column])
        for row in range(column + 1, size):
            factor = _get(matrices, held, _entry(row, column)) * inverse
            for other in range(column + 1, row + 1):
                entry = _get(matrices, held, _entry(other, column))
                _add_product(matrices, held, _entry(row, other), factor, entry)


@inlined
def read_out_group(scores: Scores, group: int, units: Lanes) -> None:
    """Fill in the readings that rest on the scores. `courses.fill_estimates` is its twin."""
    matrices, moments, values, covariances = scores[-4:]
    free, places, each = len(scores.ridges), scores.focus.shape[1], scores.factors.shape[2] + 1
    held, fields = min(group, len(matrices) - 1), len(values) // places
    start, per_unit = group * LANES, 1.0 / units
    _eliminate(matrices, held, free + places + 1, scores.ridges)
    for place in range(places):
        for other in range(place + 1):
            entry = _get(matrices, held, _entry(free + place, free + other))
            store(covariances, _entry(place, other), start, entry * -(per_unit * per_unit))
        row, first = place * fields, place * each
        surplus, count = _get(moments, held, first), _get(moments, held, first + 2)
        drift_known = surplus / maximum(count, 1.0)
        adjusted = _get(matrices, held, _entry(free + places, free + place)) * per_unit
        store(values, row + COUNT, start, count)
        store(values, row + SURPLUS, start, surplus)
        store(values, row + ESTIMATE, start, drift_known)
        store(values, row + ADJUSTMENT, start, adjusted - drift_known)
        store(values, row + VARIANCE, start, load(covariances, _entry(place, place), start))
        for index in range(fields - EXPOSURES):
            store(values, row + EXPOSURES + index, start, _get(moments, held, first + 3 + index))


@inlined
def clear(scores: Scores) -> None:
    """Make the one row of sums ready for another group."""
    for sums in (scores.matrices, scores.moments):
        for start in range(0, sums.shape[1], LANES):
            store(sums, 0, start, f64(0.0))


@kernel
def read_out(scores: Scores, units: Floats) -> None:
    for group in range(len(scores.matrices)):
        read_out_group(scores, group, load(units, 0, group * LANES))

"""The drift-adjusted score of many trajectories, gathered one stretch at a time.

`inference/drift/score.py` has the formulas. Arms are gathered in columns, each with an effect of
its own; the last column's is fixed, as the baselines stand in for it.
"""

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.numerics.compilation import inlined, kernel
from sbi_ray.numerics.lanes import LANES, Lanes, f64, load, maximum, store, where

# A row of the state belongs to a group of trajectories, and holds slots of LANES values each.
_EXCESS, _VARIANCE, _FIRST_ARM = range(3)


def slots(arms: int, columns: int) -> int:
    """Those two; each arm's last count and sum; each free column's score, pull and information."""
    free = columns - 1
    return _FIRST_ARM + 2 * arms + 2 * free + free * (free + 1) // 2


@inlined
def _get(state: Floats, group: int, slot: int) -> Lanes:
    return load(state, group, slot * LANES)


@inlined
def _add(state: Floats, group: int, slot: int, amount: Lanes) -> None:
    store(state, group, slot * LANES, _get(state, group, slot) + amount)


@inlined
def _swap(state: Floats, group: int, slot: int, value: Lanes) -> Lanes:
    """Keep `value`, and return how much it has grown."""
    before = _get(state, group, slot)
    store(state, group, slot * LANES, value)
    return value - before


@kernel
def add_stretch(
    counts: Floats,
    sums: Floats,
    averages: Floats,
    means: Floats,
    slopes: Floats,
    gains: Floats,
    contrast: Floats,
    column_of: Integers,
    work: Floats,
    state: Floats,
    moments: Floats,
) -> None:
    """`counts` and `sums` are totals so far. A row of `contrast` weighs the first columns.

    `moments` gets, for each of those arms, what turns its spread about its own mean into its
    spread about the drifting one. It has no columns where that is not needed.
    """
    arms, free = len(counts), len(work) - 1
    scores = _FIRST_ARM + 2 * arms
    for group in range(len(state)):
        start, units, level = group * LANES, f64(0.0), 0.0
        weight, residual = f64(0.0), f64(0.0)
        for column in range(free + 1):
            for slot in range(3):
                store(work, column, slot * LANES, f64(0.0))
        for arm in range(arms):
            n = _swap(state, group, _FIRST_ARM + 2 * arm, load(counts, arm, start))
            new = _swap(state, group, _FIRST_ARM + 2 * arm + 1, load(sums, arm, start))
            surplus, column = new - n * means[group, arm], column_of[arm]
            own = n * (slopes[group, arm] * gains[group, arm])
            _add(work, column, 0, own)
            _add(work, column, 1, surplus * gains[group, arm])
            units, weight, residual = (
                units + n,
                weight + own,
                residual + surplus * gains[group, arm],
            )
            if column < contrast.shape[1]:
                level += contrast[group, column] * slopes[group, arm]
                store(work, column, 2 * LANES, f64(contrast[group, column] * slopes[group, arm]))
                if moments.shape[1]:
                    shift = means[group, arm] - averages[group, arm]
                    _add(moments, group, 3 * column, n * shift)
                    _add(moments, group, 3 * column + 1, n * (shift * shift))
                    _add(moments, group, 3 * column + 2, surplus * shift)
        inverse, pull = where(weight > 0.0, 1.0 / weight, 0.0), units * level
        _add(state, group, _EXCESS, pull * inverse * residual)
        _add(state, group, _VARIANCE, pull * inverse * pull)
        slot = scores + 2 * free
        for column in range(free):
            own = _get(work, column, 0)
            share = own * inverse
            _add(state, group, scores + column, _get(work, column, 1) - share * residual)
            _add(state, group, scores + free + column, units * _get(work, column, 2) - share * pull)
            for other in range(column):
                _add(state, group, slot + other, 0.0 - share * _get(work, other, 0))
            _add(state, group, slot + column, own - share * own)
            slot += column + 1


@kernel
def solve(state: Floats, arms: int, ridges: Floats, excess: Floats, variance: Floats) -> None:
    """Eliminate the columns' effects one by one. This uses up `state`."""
    free, scores = ridges.shape[1], _FIRST_ARM + 2 * arms
    pulls, matrix = scores + free, scores + 2 * free
    for group in range(len(state)):
        for column in range(free):
            diagonal = _get(state, group, matrix + column * (column + 3) // 2)
            inverse = 1.0 / (maximum(diagonal, 0.0) + ridges[group, column])
            score, pull = _get(state, group, scores + column), _get(state, group, pulls + column)
            _add(state, group, _EXCESS, pull * inverse * score)
            _add(state, group, _VARIANCE, pull * inverse * pull)
            for later in range(column + 1, free):
                row = matrix + later * (later + 1) // 2
                factor = 0.0 - _get(state, group, row + column) * inverse
                _add(state, group, scores + later, factor * score)
                _add(state, group, pulls + later, factor * pull)
                for other in range(column + 1, later + 1):
                    entry = _get(state, group, matrix + other * (other + 1) // 2 + column)
                    _add(state, group, row + other, factor * entry)
        store(excess, group, 0, _get(state, group, _EXCESS))
        store(variance, group, 0, _get(state, group, _VARIANCE))

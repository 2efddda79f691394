"""One batch for many trajectories, at a cost per arm and not per unit.

Totals are float64 arrays of shape (arms, trajectories), so counts are exact up to 2**53. Arm
parameters have a row for each group of LANES trajectories.
"""

from sbi_ray.core.arrays import Floats
from sbi_ray.numerics.compilation import inlined, kernel
from sbi_ray.numerics.draws import binomial_quantile, next_gamma, next_normal
from sbi_ray.numerics.lanes import (
    LANES,
    Lanes,
    any_lane,
    f32,
    f64,
    floor,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from sbi_ray.numerics.streams import (
    State,
    Streams,
    load_state,
    next_uniform,
    next_word,
    rehash,
    store_state,
    to_uniform,
)


@inlined
def _add(array: Floats, arm: int, start: int, amount: Lanes) -> None:
    store(array, arm, start, load(array, arm, start) + amount)


@inlined
def _total(shares: Floats, start: int) -> Lanes:
    total = f64(0.0)
    for arm in range(len(shares)):
        total += load(shares, arm, start)
    return total


@inlined
def assign_group(state: State, size: float, shares: Floats, pulls: Floats, start: int) -> State:
    """Multinomial counts, as a chain of binomials. Shares that are all zero assign nothing."""
    last, share_left = len(shares) - 1, _total(shares, start)
    units_left = where(share_left > 0.0, f64(size), 0.0)
    for arm in range(last):
        share = load(shares, arm, start)
        state, u = next_uniform(state)
        chance = minimum(share / maximum(share_left, 1e-300), 1.0)
        count = binomial_quantile(units_left, chance, u)
        store(pulls, arm, start, count)
        units_left -= count
        share_left -= share
    store(pulls, last, start, units_left)
    return state


@kernel
def assign_independently(streams: Streams, size: float, shares: Floats, pulls: Floats) -> None:
    for start in range(0, shares.shape[1], LANES):
        state = assign_group(load_state(streams, start), size, shares, pulls, start)
        store_state(streams, start, state)


@kernel
def assign_rounded(streams: Streams, size: float, shares: Floats, pulls: Floats) -> None:
    """Shares rounded down; an arm gets one more unit with the probability of its remainder."""
    for start in range(0, shares.shape[1], LANES):
        state, u = next_uniform(load_state(streams, start))
        total = maximum(_total(shares, start), 1e-300)
        covered, assigned = f64(0.0), f64(0.0)
        for arm in range(len(shares)):
            covered += load(shares, arm, start)
            reached = minimum(floor(covered / total * size + f64(u)), size)
            store(pulls, arm, start, reached - assigned)
            assigned = reached
        store_state(streams, start, state)


@kernel
def observe_bernoulli(
    streams: Streams,
    pulls: Floats,
    rates: Floats,
    low: float,
    step: float,
    counts: Floats,
    sums: Floats,
    deviations: Floats,
) -> None:
    """An outcome is `low`, or at an arm's rate `low + step`."""
    for start in range(0, pulls.shape[1], LANES):
        state = load_state(streams, start)
        for arm in range(len(pulls)):
            new = load(pulls, arm, start)
            state, u = next_uniform(state)
            before = load(counts, arm, start)
            successes = floor((load(sums, arm, start) - before * low) * (1 / step) + 0.5)
            successes += binomial_quantile(new, f64(rates[start // LANES, arm]), u)
            n = before + new
            store(counts, arm, start, n)
            store(sums, arm, start, n * low + successes * step)
            store(deviations, arm, start, successes * (n - successes) / maximum(n, 1.0) * step**2)
        store_state(streams, start, state)


@inlined
def _add_batch(
    totals: tuple[Floats, Floats, Floats],
    arm: int,
    start: int,
    n: Lanes,
    mean: Lanes,
    within: Lanes,
) -> None:
    """Merge a batch's count, mean and squared deviations into an arm's totals."""
    counts, sums, deviations = totals
    before = load(counts, arm, start)
    gap = mean - load(sums, arm, start) / maximum(before, 1.0)
    _add(deviations, arm, start, within + gap * gap * (before * n / maximum(before + n, 1.0)))
    _add(sums, arm, start, mean * n)
    _add(counts, arm, start, n)


@kernel
def observe_gaussian(
    streams: Streams,
    pulls: Floats,
    means: Floats,
    sds: Floats,
    counts: Floats,
    sums: Floats,
    deviations: Floats,
) -> None:
    """A batch's mean is normal and, independently, its squared deviations are chi-squared."""
    for start in range(0, pulls.shape[1], LANES):
        state = load_state(streams, start)
        for arm in range(len(pulls)):
            new, sd = load(pulls, arm, start), sds[start // LANES, arm]
            n = f32(new)
            state, z = next_normal(state)
            state, half_chi_squared = next_gamma(state, where(n > 1.0, (n - 1.0) * 0.5, 1.0))
            mean = f64(z / sqrt(maximum(n, 1.0))) * sd + means[start // LANES, arm]
            within = f64(where(n > 1.0, half_chi_squared, 0.0)) * (2 * sd * sd)
            _add_batch((counts, sums, deviations), arm, start, new, mean, within)
        store_state(streams, start, state)


@kernel
def observe_discrete(
    streams: Streams,
    pulls: Floats,
    values: Floats,
    chances: Floats,
    scales: Floats,
    counts: Floats,
    sums: Floats,
    deviations: Floats,
) -> None:
    """Outcomes that take a few values. `chances` of each value are given none before it."""
    for start in range(0, pulls.shape[1], LANES):
        state, group = load_state(streams, start), start // LANES
        for arm in range(len(pulls)):
            new = left = load(pulls, arm, start)
            total, squares = f64(0.0), f64(0.0)
            state, word = next_word(state)
            for index in range(values.shape[1]):
                if not any_lane(left > 0.0):
                    break
                count = binomial_quantile(left, f64(chances[group, arm, index]), to_uniform(word))
                value = values[arm, index] * scales[group, arm]
                total, squares = total + count * value, squares + count * (value * value)
                left, word = left - count, rehash(word)
            mean = total / maximum(new, 1.0)
            within = maximum(squares - total * mean, 0.0)
            _add_batch((counts, sums, deviations), arm, start, new, mean, within)
        store_state(streams, start, state)

"""Many batches of Beta Thompson sampling in one call, for outcomes of 0 and 1.

It gives the very numbers that going step by step would with the P(best) of `near_normal`. A group's
totals and drift scores stay in the processor's cache, and Python does nothing between the steps.
"""

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.numerics.compilation import inlined, kernel
from sbi_ray.numerics.draws import binomial_quantile
from sbi_ray.numerics.lanes import LANES, f64, load, maximum, store
from sbi_ray.numerics.near_normal import quick_prob_best_of_group
from sbi_ray.numerics.prob_best import Prior, Scratch
from sbi_ray.numerics.streams import State, Streams, load_state, next_uniform, store_state
from sbi_ray.simulation.batch_kernel import assign_group
from sbi_ray.simulation.score_kernel import Scores, add_stretch, clear, read_out_group


@inlined
def _mix(shares: Floats, tied: bool, uniform_share: float) -> None:
    for arm in range(len(shares)):
        share = f64(1 / len(shares)) if tied else load(shares, arm, 0)
        store(shares, arm, 0, share * (1 - uniform_share) + uniform_share / len(shares))


@inlined
def _observe(state: State, pulls: Floats, rates: Floats, trials: Floats, won: Floats) -> State:
    for arm in range(len(pulls)):
        new = load(pulls, arm, 0)
        state, u = next_uniform(state)
        store(won, arm, 0, load(won, arm, 0) + binomial_quantile(new, f64(rates[arm]), u))
        store(trials, arm, 0, load(trials, arm, 0) + new)
    return state


@kernel
def run_batches(
    streams: Streams,
    sizes: Integers,
    uniform_shares: Floats,
    edges: Integers,
    rates: Floats,
    prior: Prior,
    log_arms: float,
    totals: tuple[Floats, ...],
    scores: Scores,
    room: Floats,
    work: Scratch,
) -> None:
    """`edges` are the steps between the stretches, and `rates` is (stretches, groups, arms).

    `room` holds five arrays of one group's arms.
    """
    (counts, sums, deviations), trials, won, shares = totals, room[0], room[1], room[2]
    new_trials, new_won, arms = room[3], room[4], len(counts)
    is_scored = len(scores.guesses) > 0
    for group in range(counts.shape[1] // LANES):
        start, units = group * LANES, 0
        state = load_state(streams, start)
        for arm in range(arms):
            store(trials, arm, 0, f64(0.0))
            store(won, arm, 0, f64(0.0))
        for stretch in range(len(rates)):
            for arm in range(arms):
                store(new_trials, arm, 0, load(trials, arm, 0))
                store(new_won, arm, 0, load(won, arm, 0))
            for step in range(edges[stretch], edges[stretch + 1]):
                if units:
                    quick_prob_best_of_group((won, trials, prior), log_arms, work, shares)
                _mix(shares, not units, uniform_shares[step])
                state = assign_group(state, float(sizes[step]), shares, shares, 0)  # now the pulls
                state = _observe(state, shares, rates[stretch, group], trials, won)
                units += sizes[step]
            if is_scored:
                for arm in range(arms):
                    store(new_trials, arm, 0, load(trials, arm, 0) - load(new_trials, arm, 0))
                    store(new_won, arm, 0, load(won, arm, 0) - load(new_won, arm, 0))
                add_stretch(scores, group, stretch, new_trials, new_won)
        if is_scored:
            read_out_group(scores, group, f64(float(units)))
            clear(scores)
        for arm in range(arms):
            n, successes = load(trials, arm, 0), load(won, arm, 0)
            store(counts, arm, start, n)
            store(sums, arm, start, successes)
            store(deviations, arm, start, successes * (n - successes) / maximum(n, 1.0))
        store_state(streams, start, state)

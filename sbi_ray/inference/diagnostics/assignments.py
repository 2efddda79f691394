"""Could the declared design have made the log's assignments?

The log's likelihood is averaged over rival explanations, each of which predicts a period from
the past alone, and divided by its likelihood under the design. Under the design that ratio has
a mean of 1, so it passes 100 at most once in 100, however small the expected counts are.
"""

import math
from collections.abc import Iterator

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.designs.components import POSTERIOR_DRAWS
from sbi_ray.inference.fitting.observed import Observed

_ALARM = 100.0
MISFIT = "The log's assignments are implausible under the declared design"
_NOISIER = (300.0, 30.0, 4.0)
_SMALLEST_PROBABILITY = 1e-4
_MORE_UNIFORM = (0.003, 0.03, 0.1, 0.3, 1.0)


def assignment_warnings(observed: Observed) -> tuple[str, ...]:
    experiment, probabilities = observed.experiment, observed.probabilities
    if probabilities is None:
        if observed.plan.design.policy.name == "uniform":
            return ()
        return (
            "The assignments were not checked against the design, whose probabilities cannot be "
            "recomputed from this log's totals. Confirm the design's settings yourself.",
        )
    counts = experiment.counts
    noises = (POSTERIOR_DRAWS, *(() if experiment.per_unit else _NOISIER))
    declared = np.maximum(probabilities, _SMALLEST_PROBABILITY / counts.shape[1])
    declared /= np.maximum(declared.sum(axis=1, keepdims=True), 1)  # a stop is left improbable
    null = _log_likelihood(counts, declared, POSTERIOR_DRAWS)
    # A hint is given only by a rival that fits as closely as the design should have.
    rivals = [
        (_log_likelihood(counts, shares, draws) - null, hint * (draws == POSTERIOR_DRAWS))
        for shares, hint in _rivals(declared, counts)
        for draws in noises
    ]
    best, hint = max(rivals)
    evidence = best + math.log(np.mean([math.exp(ratio - best) for ratio, _ in rivals]))
    if evidence < math.log(_ALARM):
        return ()
    if not probabilities.any(axis=1).all():
        hint = " (it would have stopped earlier)"
    elif len(counts) == 1:
        hint = " (the log is a single batch: give totals for each update of the design)"
    return (
        f"{MISFIT}{hint}, so the intervals may be wrong. Check the policy, its settings and "
        "their defaults, where batches begin (and in which time zone), any delay or forgetting "
        "of outcomes, and that no units are missing.",
    )


def _rivals(declared: Floats, counts: Integers) -> Iterator[tuple[Floats, str]]:
    def normalised(weights: Floats) -> Floats:
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    arms, shares = counts.shape[1], normalised(declared)
    yield shares, ""
    for mix in _MORE_UNIFORM:
        hint = " (they look more even: is a uniform_mix, floor or burn-in missing?)"
        yield (1 - mix) * shares + mix / arms, hint
    yield normalised(np.sqrt(shares)), hint
    sharper = " (they favour the leader more than it would)"
    yield normalised(shares**2), sharper
    yield normalised(shares - 0.9 * shares.min(axis=1, keepdims=True)), sharper
    # What the log itself has been doing catches the rest, such as a bandit that forgets.
    before = np.cumsum(counts, axis=0) - counts
    window = max(1, 20 * len(counts) // int(counts.sum()))
    lately = before - before[np.maximum(np.arange(len(counts)) - window, 0)]
    yield (shares + normalised(lately + shares)) / 2, ""
    yield normalised(before + 20 * shares), ""


def _log_likelihood(counts: Integers, shares: Floats, draws: float) -> float:
    """Dirichlet-multinomial, without the terms that no explanation changes."""
    from scipy.special import gammaln

    used, sizes = counts > 0, counts.sum(axis=1)
    if sizes.max() == 1:
        return float(np.log(shares[used]).sum())
    weights = draws * shares[used]
    cells = gammaln(weights + counts[used]) - gammaln(weights)
    return float(cells.sum() + (gammaln(draws) - gammaln(draws + sizes)).sum())

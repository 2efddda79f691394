"""Testing the shares that no outcome decided, or that the log itself states.

Period t has Nₜ units, and the shares pₜ. The arms' gaps d = Σ (nₜ - Nₜ pₜ) then have the
multinomial covariance V = Σ Nₜ (diag pₜ - pₜ pₜ'), and d' V⁻ d is χ² with the rank of V as its
freedom. Under a fixed split that is Pearson's (1900) test. Nothing is forgiven but rounding.
"""

import numpy as np

from sbi_ray.core.arrays import Flags, Floats
from sbi_ray.core.experiment import Experiment, Metric
from sbi_ray.designs.replay import replay
from sbi_ray.inference.diagnostics.design_check.imperfect import sampling_variances
from sbi_ray.inference.diagnostics.design_check.probabilities import Logged
from sbi_ray.inference.diagnostics.sample_ratio.mismatch import Mismatch
from sbi_ray.inference.model.observed import Observed

# Warning: where an arm expects fewer units, χ² has too light a tail at the level of the test.
_FEWEST_EXPECTED = 50
# Warning: an arm logs its probability only if it gets a unit, as it all but surely does from here.
_SURELY_SEEN = 10
_BURN_INS = ("burn_in_units", "burn_in_batches", "burn_in_per_arm", "phases")


def known_mismatch(observed: Observed) -> Mismatch | None:
    """The clearer of the tests against the design and against the logged probabilities."""
    found = filter(None, [_by_design(observed), _by_log(observed)])
    return min(found, key=lambda one: one.p_value, default=None)


def _by_design(observed: Observed) -> Mismatch | None:
    if not observed.resimulable:
        return None
    experiment = observed.experiment
    shares = _fixed_shares(observed) if observed.fixed_split else observed.plausible_shares
    if shares is None:
        return None
    known = _set_beforehand(observed, shares).astype(np.float64)
    sizes, slack = experiment.period_sizes.astype(np.float64), known * rounds_units(observed)
    return _tested(known * experiment.counts, known * shares, sizes, slack, "the design")


def rounds_units(observed: Observed) -> float:
    """By how many units the design's own rounding may move a cell."""
    rounded = observed.plan.design.setting("assignment") == "rounded"
    return float(rounded and not observed.experiment.per_unit)


def _fixed_shares(observed: Observed) -> Floats | None:
    """Those of the first unit, for every period. So the log's length and order do not matter."""
    experiment, zeros = observed.experiment, np.zeros((1, len(observed.experiment.arms)))
    first = Experiment(
        experiment.name,
        experiment.arms,
        np.eye(*zeros.shape, dtype=np.int64),
        Metric("", zeros, zeros, experiment.reward.binary),
        experiment.per_unit,
    )
    shares = replay(observed.plan.design, first)
    return None if shares is None else np.broadcast_to(shares, experiment.counts.shape)


def _set_beforehand(observed: Observed, shares: Floats) -> Flags:
    """The cells of a design that never adapts; or those of a holdout, and of the opening split."""
    design, first = observed.plan.design, observed.plan.context.opening_units
    known = np.full(shares.shape, not design.adapts)
    held = np.isin(observed.experiment.arms, list(design.setting("fixed_shares") or ()))
    known[first:, held] = True
    # A system that samples P(best) has noisy shares even before it has any outcomes.
    if any(map(design.setting, _BURN_INS)) or not sampling_variances(design, shares[:1], 0).any():
        unmoved = np.isclose(shares[first:], shares[first : first + 1], 0, 1e-9).all(axis=1)
        known[first:][np.logical_and.accumulate(unmoved)] = True
    return np.asarray(known & shares.any(axis=1, keepdims=True))


def _by_log(observed: Observed) -> Mismatch | None:
    """Among the arms that logged a probability, so that `--where` may have left others out."""
    experiment = observed.experiment
    if experiment.probabilities is None or experiment.reward.weighted or observed.fixed_split:
        return None
    logged = Logged(experiment)
    known = logged.values * experiment.period_sizes[:, None] >= _SURELY_SEEN
    counts, values = (experiment.counts * known).astype(np.float64), logged.values * known
    sizes, totals = counts.sum(axis=1), np.maximum(values.sum(axis=1, keepdims=True), 1e-300)
    errors = known * printing_errors(logged)
    # To first order, what the errors of all values can do to each one's share of their sum.
    shares = values / totals
    moves = (errors * (1 - 2 * shares) + shares * errors.sum(axis=1, keepdims=True)) / totals
    slack = sizes[:, None] * moves + known * rounds_units(observed)
    return _tested(counts, shares, sizes, slack, "the logged probabilities")


def printing_errors(logged: Logged) -> Floats:
    """Half a last digit; or 0 if all are settings that people type: even, or multiples of 5%."""
    values = logged.values
    typed = np.isclose(values * 20, np.rint(values * 20), 0, 1e-6)
    even = ((values == values.max(axis=1, keepdims=True)) | ~logged.given).all(axis=1)
    even &= logged.given.sum(axis=1) > 1
    return np.asarray(logged.last_digits / 2 * (not (typed | even[:, None]).all()))


def _tested(
    counts: Floats, shares: Floats, sizes: Floats, slack: Floats, source: str
) -> Mismatch | None:
    """None if the shares leave nothing to chance. `slack` is each cell's rounding, in units."""
    from scipy.special import betainc, chdtrc

    expected = sizes[:, None] * shares
    means, covariance = expected.sum(axis=0), -expected.T @ shares
    covariance[np.diag_indices(len(means))] += means
    if not (free := covariance.diagonal() > 1e-9 * means).any():
        return None
    gaps = counts.sum(axis=0) - means
    gaps = np.sign(gaps) * np.maximum(np.abs(gaps) - slack.sum(axis=0), 0)
    # Scaled by the expected counts, so that the rank does not depend on how lopsided they are.
    scales = np.sqrt(means[free])
    values, vectors = np.linalg.eigh(covariance[free][:, free] / scales / scales[:, None])
    kept = values > 1e-10
    statistic = ((gaps[free] / scales @ vectors[:, kept]) ** 2 / values[kept]).sum()
    p_value = float(chdtrc(kept.sum(), statistic))
    if means[free].min() < _FEWEST_EXPECTED:
        # Each arm's exact binomial tail, which bounds that of unequal shares (Hoeffding, 1956).
        n, k = (sizes @ (shares > 0))[free], (means + gaps)[free]
        k, rate = np.where(gaps[free] > 0, k, n - k), means[free] / n
        rate = np.where(gaps[free] > 0, rate, 1 - rate)
        tails = betainc(np.clip(k, 1e-9, n), np.maximum(n - k, 0) + 1, rate)
        p_value = min(2 * kept.sum() * float(tails.min()), 1)
    return Mismatch(counts, expected, p_value, source)

"""What a fleet's leaders will really do: their lifts, shrunk by the spread of effects in the fleet.

An experiment's effects, relative to its own average, are normal with a mean m, a variance τ² and a
correlation ρ. That is 1/2 if the reference is as likely to be odd as any arm, and 0 if it is the
norm. The fleet is a mixture of such kinds, whose weights are fitted by maximum likelihood, as in
Stephens's (2017) adaptive shrinkage. So effects may be heavy-tailed, or mostly zero.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.interval import Interval
from sbi_ray.numerics.normal import probit

# Validity: fewer experiments say too little of the spread.
FEWEST_EXPERIMENTS = 20
# Precision: the values of τ, and the steps of the fit.
_SPREADS, _STEPS = 12, 200


class Effects(NamedTuple):
    """One experiment's differences from its reference, as shares of `base`."""

    estimates: Floats
    own_variances: Floats
    shared_variance: float  # the reference's
    reference: float  # its mean, as a share of `base`
    leader: int | None  # among the differences

    @classmethod
    def of(cls, rows: Sequence[Interval]) -> Self | None:
        """From the rows of one metric and method. None if they give no lifts."""
        spans = {
            (row.arm, row.reference): row.upper - row.lower
            for row in rows
            if row.lower is not None and row.upper is not None and row.upper - row.lower < np.inf
        }
        means = {row.arm: row for row in rows if row.reference is None and (row.arm, None) in spans}
        differences = [
            row
            for row in rows
            if row.reference in means and row.arm in means and (row.arm, row.reference) in spans
        ]
        if (
            not differences
            or (reference := means[differences[0].reference or ""].estimate or 0) <= 0
        ):
            return None
        base = float(
            np.average(
                [row.estimate or 0 for row in means.values()],
                weights=[row.n for row in means.values()],
            )
        )
        if base <= 0:
            return None
        alpha = (1 - rows[0].confidence_level) / (len(rows) if rows[0].simultaneous else 1)
        estimates, errors = np.array([_evidence(row, alpha) for row in differences]).T / base
        variances = errors**2
        of_means = np.array([spans[row.arm, None] for row in differences]) ** 2
        of_reference = spans[differences[0].reference or "", None] ** 2
        shared = float((variances * of_reference / (of_reference + of_means)).min())
        leader = next(
            (at for at, row in enumerate(differences) if row.winner_lower is not None), None
        )
        return cls(estimates, variances - shared, shared, reference / base, leader)


def _evidence(row: Interval, alpha: float) -> tuple[float, float]:
    """A difference and its standard error."""
    if row.pooled_estimate is not None and row.pooled_error:
        return row.pooled_estimate, row.pooled_error
    return row.estimate or 0, ((row.lower or 0) - (row.upper or 0)) / (2 * probit(alpha / 2))


def expected_lifts(fleet: Sequence[Effects]) -> list[float | None]:
    """Each leader's. None where the reference leads, and for all of a small fleet."""
    if len(fleet) < FEWEST_EXPERIMENTS:
        return [None] * len(fleet)
    sizes = np.array([len(one.estimates) for one in fleet])
    firsts, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(fleet)), sizes)
    estimates = np.concatenate([one.estimates for one in fleet])
    own = np.maximum(np.concatenate([one.own_variances for one in fleet]), 1e-18)
    shared = np.array([one.shared_variance for one in fleet])
    centres, spreads, correlations = _kinds(estimates, own + shared[owner])[..., None]

    # A kind's covariance is diagonal plus a constant, which Sherman and Morrison's formula inverts.
    diagonal, common = spreads * (1 - correlations) + own, spreads * correlations + shared
    gaps = estimates - centres
    precision, pull, squares, logs = (
        np.add.reduceat(terms, firsts, axis=1)
        for terms in (1 / diagonal, gaps / diagonal, gaps**2 / diagonal, np.log(diagonal))
    )
    together = pull / (1 + common * precision)
    logs = -(squares - common * pull * together + logs + np.log1p(common * precision)) / 2
    posterior = _memberships(np.exp(logs - logs.max(axis=0)))

    leaders = firsts + [one.leader or 0 for one in fleet]
    # The expected errors of the reference's mean and of the leader's.
    of_reference = -shared * together
    of_leader = own[leaders] * (gaps[:, leaders] - common * together) / diagonal[:, leaders]
    differences = estimates[leaders] - of_leader + of_reference
    references = np.array([one.reference for one in fleet]) - of_reference
    lifts = (posterior * differences).sum(axis=0) / (posterior * references).sum(axis=0)
    return [
        None if one.leader is None else lift
        for one, lift in zip(fleet, lifts.tolist(), strict=True)
    ]


def _kinds(estimates: Floats, variances: Floats) -> Floats:
    """Their m, τ² and ρ, as rows. m is 0 or the fleet's average."""
    least = np.quantile(variances, 0.1) / 25
    most = max(2 * (estimates**2 - variances).max(), 4 * least)
    average = np.average(estimates, weights=1 / (variances + estimates.var()))
    spreads = np.append(0, np.geomspace(least, most, _SPREADS))
    return np.array(np.meshgrid([0, average], spreads, [0, 0.5])).reshape(3, -1)


def _memberships(likelihoods: Floats) -> Floats:
    """Each experiment's chance of being of each kind, under the weights that EM fits."""
    weights = np.ones(len(likelihoods))
    for _ in range(_STEPS):
        weights *= likelihoods @ (1 / (weights @ likelihoods))
    return np.asarray(weights[:, None] * likelihoods / (weights @ likelihoods))

"""The real log's side of a test under drift.

A test is valid only if the log's statistic is computed exactly as each trajectory's is. The
trajectories go through a compiled kernel, which keeps no history. This module does the same sums
in NumPy for the log, whose cells we do have, and so can answer two more questions: which nulls are
too far away for the cells' weights, and what the estimates would be if drift were shared otherwise.

The formulas are those of `model.drift.score`, and the weights those of `cell_weights`. As there,
the *reference* is a fixed set of means near the estimates, and no arm. A cell's *surplus* is its
sum less what given means would make it, and an *excess* is an estimate less its value under the
null. An arm's *response* is how far its mean moves when the baseline does, and `scaling` is that
under a null over that at the reference. The statistic's excess is then

    (the excess if the drift were known) + scaling × (what estimating the drift changes).
"""

from functools import cached_property

import numpy as np

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.inference.testing.cell_weights import CellWeights
from sbi_ray.inference.testing.courses import fill_estimates
from sbi_ray.inference.testing.statistic import Readings
from sbi_ray.simulation.families import Binary, Normal
from sbi_ray.simulation.weighing_kernel import EXPOSURES, SPREAD, VARIANCE

# Validity: these bound the nulls that share the reference's weights; see `too_far`. Lower values
# are safe, and cost speed, as each null beyond them is simulated by itself.
_MOST_BEND = 0.2  # the share by which the weights may misjudge a rate's drift
_MOST_SENSITIVE = 8  # times the reference's answer to drift
_EVIDENCE_OVER_NOISE = 10  # by which a null's squared score must outweigh the added variance


class RealLog:
    def __init__(self, weights: CellWeights, cell_means: Floats) -> None:
        """`cell_means` are the reference with the log's drift, of shape (stretches, arms)."""
        self._weights, self._fit, self._cell_means = weights, weights.fit, cell_means
        model = weights.model(cell_means)
        self._estimator = model.averages(np.eye(len(weights.reference)))
        self._counts = (model.counts * weights.relative(model.slopes)).sum(axis=0)
        self._plain_variances = weights.assumed_spreads / np.maximum(self._counts, 1)
        self._adjusting_adds = np.diag(self._estimator.covariance) / self._plain_variances - 1
        self._drifts_by = np.ptp(self._fit.baseline)

    @cached_property
    def readings(self) -> Readings:
        """Those of every arm, as if the log were one trajectory."""
        fit, estimator, means = self._fit, self._estimator, self._cell_means
        arms, surplus = np.arange(means.shape[1]), fit.surplus(means)
        values = np.zeros((len(arms), EXPOSURES))
        values[:, VARIANCE] = np.diag(estimator.covariance)
        fill_estimates(values, self._counts, surplus.sum(axis=0), estimator.corrections(surplus))
        if not fit.plain.binary:
            counts, deviations = fit.plain.totals.counts, fit.spread_about(means)
            moved = (fit.cells.counts * (means - self._weights.reference)).sum(axis=0)
            shifts = moved / counts.clip(1)
            values[:, SPREAD] = self._weights.estimated_spreads(arms, counts, deviations, shifts)
        covariances = estimator.covariance[np.tril_indices(len(arms))]
        return Readings(values[..., None, None], covariances[:, None, None])

    def too_far(self, arms: Integers, means: Floats) -> Flags:
        """For means of shape (nulls, these arms): whether a null needs cell weights of its own.

        Gaussian weights do not depend on the means. Others stop suiting in two ways. The null may
        scale the adjustment up until its noise drowns the arm's evidence. Or the logistic curve
        may have bent, by about the rate's move times the range of the baselines.
        """
        if isinstance(family := self._fit.plain.family, Normal):
            return np.zeros(means.shape, bool)
        weights = self._weights
        moves, scaling = means - weights.reference[arms], weights.sensitivities(arms, means)
        plain_variances, adjusting_adds = self._plain_variances[arms], self._adjusting_adds[arms]
        evidence = moves**2 / (_EVIDENCE_OVER_NOISE * scaling * plain_variances)
        drowned = (scaling**2 - 1) * adjusting_adds > np.maximum(evidence, 1)
        far = drowned | (scaling > _MOST_SENSITIVE)
        if isinstance(family, Binary):
            far |= np.abs(moves) * self._drifts_by > _MOST_BEND * family.levels.step
        return np.asarray(far)

    def other_excesses(self, arms: Integers, means: Floats) -> list[Floats]:
        """How far each row of `arms`' estimates lie above `means`, for other ways of sharing drift.

        Bad days may scale the means or shift them, and a log seldom shows which. The estimates are
        linear in the cells, so each way needs only the three parts of `_linear_parts`.
        """
        fit, weights, rows = self._fit, self._weights, np.arange(len(means))[:, None]
        averages = fit.adjusted.means[None].repeat(len(means), axis=0)
        averages[rows, arms] = means
        # The axes are: adjusted or with the drift known, null, its arm, and the arm of the cells.
        at_reference, per_average, per_response = self._linear_parts.mT[:, :, arms]
        # First the excess if the means were the null's averages throughout, and then with drift.
        # These are no matrix products, whose rounding would depend on the other nulls.
        moves = (averages - weights.reference)[:, None]
        without_drift = (at_reference - moves * per_average).sum(axis=-1)
        scaling, excesses = weights.sensitivities(arms, means), []
        for responses in fit.weighting.other_responses(averages, fit.proportional):
            relative = responses / (responses * fit.shares).sum(axis=-1, keepdims=True)
            adjusted, drift_known = without_drift - (relative[:, None] * per_response).sum(axis=-1)
            excesses.append(drift_known + scaling * (adjusted - drift_known))
        return excesses

    @cached_property
    def _linear_parts(self) -> Floats:
        """Three pairs of matrices: for the adjusted estimates, and with the drift taken as known.

        A matrix says what one arm's cells (its row) give to another's estimate (its column): the
        excess over a constant reference, its fall as that arm's average rises, and its fall for
        each unit of that arm's response.
        """
        fit, reference = self._fit, self._weights.reference
        drift = (self._cell_means - reference) @ fit.shares[:, None]
        parts = (fit.surplus(reference), fit.cells.counts, fit.cells.counts * drift)
        counts = np.maximum(self._counts, 1)
        return np.array(
            [
                [self._estimator.corrections_by_arm(part), np.diag(part.sum(axis=0) / counts)]
                for part in parts
            ]
        )

"""One view of an experiment for each metric that is asked for, the reward's first.

A ratio and a covariate both make a metric a weighted sum of columns, which is then analysed as
any other is.
"""

import math
from dataclasses import replace

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Metric
from sbi_ray.core.metric_names import MetricRequest, parse_metric
from sbi_ray.errors import InputError
from sbi_ray.inference.drift.stretches import first_periods
from sbi_ray.inference.fitting.arms import Arms
from sbi_ray.inference.fitting.observed import Derivation, Observed
from sbi_ray.inference.metrics.moments import Combination, Moments
from sbi_ray.inference.settings import Settings
from sbi_ray.simulation.families import Normal
from sbi_ray.validation import suggestion

# An arm's few orders hide their long tail, so their variance is pulled towards all arms'.
_BORROWED_ORDERS = 50
_NO_COVARIANCES = (
    "The totals do not say how this metric varies with the reward, so it was analysed as if the "
    "design were unknown. Unit rows would narrow the interval where some arms got little traffic."
)
_WORST_CASE_RATIO = (
    "The totals do not say how this ratio's parts vary together, so the worst case was assumed. "
    "Unit rows would give a narrower interval, often by a quarter or more."
)
_UNUSED_COVARIATES = (
    "The covariates were not used. That takes a row for each unit, and no weighting by logged "
    "probabilities."
)


def views_of(observed: Observed, settings: Settings) -> list[Observed]:
    experiment = observed.experiment
    columns = {metric.name: at for at, metric in enumerate(experiment.other_metrics, 1)}
    columns = {experiment.reward.name: 0} | columns
    requests = [parse_metric(text, columns) for text in settings.metric]
    requests = [one for one in requests if one != (experiment.reward.name,) * 2 + (None,)]
    names = [experiment.reward.name, *(request.name for request in requests)]
    parts = [name for one in requests for name in one[1:] if name is not None]
    _refuse_unknown(experiment.name, [*parts, *settings.covariate], list(columns), "no column")
    _refuse_unknown(experiment.name, list(settings.lower_is_better), names, "no metric")
    if len(set(names)) < len(names):
        raise InputError(f"two metrics are called {max(names, key=names.count)!r}. Rename one.")

    views = [observed]
    if requests or settings.covariate:
        moments = Moments(experiment, first_periods(experiment, observed.drift.starts))
        deriver = _Deriver(observed, moments, columns, [columns[one] for one in settings.covariate])
        if settings.covariate:
            views = [deriver.view(MetricRequest(names[0], names[0]))]
        views += map(deriver.view, requests)
    if (
        names[0] in settings.lower_is_better
        and observed.plan.design.known
        and observed.arms.direction > 0
    ):
        raise InputError(
            f"--lower-is-better names the reward {names[0]!r}, but the design favours high "
            "outcomes. If it favoured low ones, add lower_is_better = true to the design."
        )
    return [
        replace(view, arms=replace(view.arms, direction=-1))
        if name in settings.lower_is_better
        else view
        for name, view in zip(names, views, strict=True)
    ]


def _refuse_unknown(experiment: str, asked: list[str], known: list[str], what: str) -> None:
    for name in asked:
        if name not in known:
            raise InputError(
                f"experiment {experiment!r} has {what} {name!r}. {suggestion(name, known)}"
            )


class _Deriver:
    def __init__(
        self, source: Observed, moments: Moments, columns: dict[str, int], covariates: list[int]
    ) -> None:
        self.source, self.moments = source, moments
        self.columns, self.covariates = columns, covariates

    def _view_of(self, metric: Metric) -> Observed:
        experiment = replace(
            self.source.experiment, reward=metric, other_metrics=(), co_moments=None
        )
        return replace(self.source, experiment=experiment, arms=Arms.of(experiment, "auto", False))

    def view(self, request: MetricRequest) -> Observed:
        moments, notes, top = self.moments, list[str](), self.columns[request.numerator]
        base = self.source if top == 0 else self._view_of(moments.metrics[top])
        plain_means, factors = base.arms.totals.means, None
        weights: Combination = {top: 1.0}
        offsets: Floats | float = 0.0
        if request.denominator is not None:
            bottom = self.columns[request.denominator]
            if np.isnan(moments.products({top: 1.0}, {bottom: 1.0})).any():
                moments = moments.least_correlated(top, bottom)
                notes.append(_WORST_CASE_RATIO)
            divisor = self._view_of(moments.metrics[bottom])
            weights, offsets = _linearised(top, bottom, base, divisor)
            with np.errstate(divide="ignore", invalid="ignore"):
                plain_means = plain_means / divisor.arms.totals.means
            amounts, base = (
                base.arms.skewed,
                self._view_of(_metric(request.name, moments, weights, offsets)),
            )
            factors = _pooling_factors(base, divisor) if amounts else None

        view, shared_variance = base, 0.0
        if self.covariates and (slopes := self._slopes(moments, weights)) is None:
            notes.append(_UNUSED_COVARIATES)
        elif self.covariates and slopes:
            # The covariates' own average is estimated too, which moves every arm alike.
            predicted = self._view_of(_metric("", moments, slopes, 0.0)).experiment.totals
            units, average = predicted.counts.sum(), predicted.sums.sum() / predicted.counts.sum()
            shared_variance = float(predicted.squared_deviations.sum() / units**2)
            weights = {at: weights.get(at, 0.0) - slopes.get(at, 0.0) for at in (*weights, *slopes)}
            view = self._view_of(_metric(request.name, moments, weights, offsets + average))
            if not isinstance(base.arms.family, Normal):  # it keeps the shape of its variance
                left = view.arms.totals.squared_deviations.sum()
                share = left / max(base.arms.totals.squared_deviations.sum(), 1e-300)
                means = np.clip(view.arms.means, *base.arms.family.bounds)
                view = replace(view, arms=replace(base.arms, totals=view.arms.totals, means=means))
                factors = np.full(len(means), max(share, 1e-6))

        correlation = _correlation(moments, weights)
        if (
            correlation is None
            and self.source.resimulable
            and not self.source.plan.ignores_outcomes
        ):
            notes.append(_NO_COVARIANCES)
        direction = self.source.arms.direction if (top, request.denominator) == (0, None) else 1
        derivation = Derivation(
            self.source, correlation, plain_means, factors, shared_variance, tuple(notes)
        )
        return replace(view, arms=replace(view.arms, direction=direction), derivation=derivation)

    def _slopes(self, moments: Moments, weights: Combination) -> Combination | None:
        """The regression on the covariates within stretches and arms; None if it cannot be had."""
        columns: list[Combination] = [{at: 1.0} for at in self.covariates]
        table = np.array(
            [[moments.within_stretches(a, b).sum() for b in (*columns, weights)] for a in columns]
        )
        if np.isnan(table).any() or self.source.weighs_units:
            return None
        scales = np.sqrt(np.diag(table)) + 1e-300  # so that no covariate is lost for its units
        found = np.linalg.lstsq(table[:, :-1] / np.outer(scales, scales), table[:, -1] / scales)[0]
        return dict(zip(self.covariates, (found / scales).tolist(), strict=True))


def _metric(name: str, moments: Moments, weights: Combination, offsets: Floats | float) -> Metric:
    sums = moments.sums(weights) + moments.experiment.counts * offsets
    return Metric(name, sums, np.maximum(moments.products(weights, weights), 0), binary=False)


def _linearised(
    top: int, bottom: int, over: Observed, under: Observed
) -> tuple[Combination, Floats]:
    """Near an arm's ratio r, its estimate moves as the mean of r + (top - r bottom) / bottom's."""
    numerators, denominators = over.drift.adjusted.means, under.drift.adjusted.means
    inverses = np.divide(1, denominators, out=np.zeros_like(denominators), where=denominators != 0)
    ratios = numerators * inverses
    weights: Combination = {top: inverses}
    weights[bottom] = weights.get(bottom, 0.0) - ratios * inverses
    return weights, ratios


def _pooling_factors(ratio: Observed, divisor: Observed) -> Floats:
    counts, sums, deviations = divisor.arms.totals
    orders = sums**2 / np.maximum(deviations + sums**2 / np.maximum(counts, 1), 1e-300)
    # The variance of one order, which a ratio's is once the units without any are taken out.
    own = np.maximum(ratio.arms.totals.variances * orders / np.maximum(counts, 1), 1e-300)
    pooled = own @ orders / max(orders.sum(), 1e-300)
    return np.asarray(
        (orders + _BORROWED_ORDERS * np.minimum(pooled / own, 1e6)) / (orders + _BORROWED_ORDERS)
    )


def _correlation(moments: Moments, weights: Combination) -> float | None:
    reward: Combination = {0: 1.0}
    pairs = ((weights, reward), (weights, weights), (reward, reward))
    shared, own, other = (float(moments.within_stretches(*pair).sum()) for pair in pairs)
    if math.isnan(shared):
        return None
    return min(max(shared / math.sqrt(own * other), -1), 1) if own > 0 and other > 0 else 0.0

"""Building a view for each metric: the experiment, with that metric in the reward's place.

A ratio (`ratios`) and covariates (`covariates`) both make a metric a weighted sum of columns, which
is then analysed like any other. Each view's `Derivation` records how the metric relates to the
reward, on which the design is resimulated. See "Metrics and the verdict" in docs/method.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment, Metric
from sbi_ray.core.histogram import Histogram
from sbi_ray.core.metric_names import MetricRequest, parse_metric
from sbi_ray.core.notices import Code, Notice
from sbi_ray.errors import InputError
from sbi_ray.inference.model.drift.stretches import first_periods
from sbi_ray.inference.model.fitting.amounts import SKEWNESS_OVER_LEAST, could_be_amounts
from sbi_ray.inference.model.fitting.arms import Arms
from sbi_ray.inference.model.fitting.equal_outcomes import lack_spread
from sbi_ray.inference.model.metrics import ratios
from sbi_ray.inference.model.metrics.clusters import ClusterDerivation, ClusterRatio
from sbi_ray.inference.model.metrics.covariates import predicted_spread, regression
from sbi_ray.inference.model.metrics.moments import Combination, Moments
from sbi_ray.inference.model.observed import Derivation, Observed
from sbi_ray.inference.model.observing import observe
from sbi_ray.inference.model.spread import Spread
from sbi_ray.inference.settings import Settings
from sbi_ray.simulation.families import Normal
from sbi_ray.validation import suggestion

# Validity: with fewer effective units in its denominator than the first, an arm's ratio gets no
# interval, as the linearisation fails. Warning: under the second it is called rough. Both are
# judgements.
_FEWEST_ORDERS, _FEW_ORDERS = 5, 20
# Validity: an arm of equal rewards may have no noise at all in a resimulation, and rounding would
# then decide a test. So the metric keeps a little of its own.
_MOST_CORRELATED = 0.99
_NO_COVARIANCES = Notice.of(
    Code.NO_COVARIANCES,
    "The totals do not say how this metric varies with the reward, so it was analysed as if the "
    "design were unknown. Unit rows would narrow the interval where some arms got little traffic.",
)
_WORST_CASE_RATIO = Notice.of(
    Code.WORST_CASE_RATIO,
    "The totals do not say how this ratio's parts vary together, so the worst case was assumed. "
    "Unit rows would give a narrower interval, often by a quarter or more.",
)
_NOTHING_TO_PREDICT = Notice.of(
    Code.COVARIATES_UNUSED,
    "The covariates were not used. An arm's amounts are all equal, so they could only add noise.",
)
_ROUGH_RATIO = Notice.of(
    Code.ROUGH_RATIO,
    f"Some arm's denominator rests on under {_FEW_ORDERS} units, so its ratio is rough. Collect "
    "more data.",
)
_NO_COVARIATES = Notice.of(
    Code.COVARIATES_UNUSED, "The covariates were not used. They are not supported with --cluster."
)


@dataclass(frozen=True, eq=False)
class _BoundedNormal(Normal):
    """For a mean that is near normal, but cannot leave a range, as a rate over clusters."""

    limits: tuple[float, float] = (-np.inf, np.inf)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.limits


def views_of(observed: Observed, settings: Settings) -> list[Observed]:
    """The reward's view, and then one for each further metric that the settings ask for."""
    experiment = observed.experiment
    windows = sorted((experiment, *experiment.other_windows), key=lambda one: -one.mature_units)
    columns = {name: None for window in windows for name in _columns_of(window)}
    reward = MetricRequest(experiment.reward.name, experiment.reward.name)
    requests = [parse_metric(text, columns) for text in settings.metric]
    requests = [request for request in requests if request != reward]
    names = [reward.name, *(request.name for request in requests)]
    parts = [name for request in requests for name in request[1:] if name is not None]
    _refuse_unknown(experiment.name, [*parts, *settings.covariate], list(columns), "no column")
    _refuse_unknown(experiment.name, list(settings.lower_is_better), names, "no metric")
    if len(set(names)) < len(names):
        raise InputError(f"two metrics are called {max(names, key=names.count)!r}. Rename one.")

    views = [observed]

    @cache
    def deriver(window: Experiment) -> _Deriver:
        if window is experiment:
            return _Deriver(observed, settings.covariate, is_rewards_window=True)
        source = observe(window, observed.plan.design, settings)
        return _Deriver(source, settings.covariate, is_rewards_window=False)

    def view(request: MetricRequest) -> Observed:
        """Over the most periods in which all its parts are mature."""
        parts = {name for name in request[1:] if name is not None}
        most = experiment.mature_units if reward.name in parts else math.inf
        fitting = (one for one in windows if one.mature_units <= most)
        return deriver(next(one for one in fitting if parts <= _columns_of(one).keys())).view(
            request
        )

    if settings.covariate or experiment.clusters:
        views = [view(reward)]
    views += map(view, requests)
    favours_high = observed.plan.design.known and observed.arms.direction > 0
    if favours_high and reward.name in settings.lower_is_better:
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


def _columns_of(experiment: Experiment) -> dict[str, int]:
    """Each column's position among its metrics."""
    columns = {metric.name: i for i, metric in enumerate(experiment.other_metrics, 1)}
    return columns | {experiment.reward.name: 0}  # and not its copy, read if a ratio names it


def _refuse_unknown(experiment: str, asked: list[str], known: list[str], what: str) -> None:
    for name in asked:
        if name not in known:
            raise InputError(
                f"experiment {experiment!r} has {what} {name!r}. {suggestion(name, known)}"
            )


class _Draft(NamedTuple):
    """A metric on its way from a column to a view: a weighted sum of columns, plus offsets."""

    view: Observed
    derivation: Derivation
    moments: Moments
    weights: Combination
    offsets: Floats | float = 0.0

    def noting(self, *added: Notice) -> "_Draft":
        notes = (*self.derivation.notes, *added)
        return self._replace(derivation=replace(self.derivation, notes=notes))


class _Deriver:
    """Makes the view of each requested metric from `source`, the reward's view."""

    def __init__(
        self, source: Observed, covariates: Sequence[str], is_rewards_window: bool
    ) -> None:
        """Only in the periods of the reward's own window can the design be resimulated."""
        experiment = source.experiment
        self.source, self.is_rewards_window = source, is_rewards_window
        self.moments = Moments(experiment, first_periods(experiment, source.drift.starts))
        self.columns = _columns_of(experiment)
        self.covariates = [self.columns[name] for name in covariates]
        self._columns_seen: dict[str, Observed] = {}

    def _view_of(self, metric: Metric, family: str = "auto") -> Observed:
        experiment = replace(
            self.source.experiment,
            reward=metric,
            other_metrics=(),
            co_moments=None,
            other_windows=(),
        )
        return replace(self.source, experiment=experiment, arms=Arms.of(experiment, family, False))

    def _view_of_sum(
        self, name: str, moments: Moments, weights: Combination, offsets: Floats | float
    ) -> Observed:
        """The view of a weighted sum of columns plus `offsets`, under the normal family."""
        counts = moments.experiment.counts
        sums = moments.sums(weights) + counts * offsets
        deviations = np.maximum(moments.products(weights, weights), 0)
        means = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        spread = (deviations + (sums - counts * means) ** 2 / np.maximum(counts, 1)).sum(axis=0)
        # Where the columns cancel, their rounding errors would pass for a very precise result.
        flat = spread <= moments.rounding(weights)
        metric = Metric(
            name, np.where(flat, counts * means, sums), deviations * ~flat, binary=False
        )
        return self._view_of(metric, Normal.name)

    def _column(self, name: str) -> Observed:
        """The view of one column as it was logged."""
        if name not in self._columns_seen:
            position = self.columns[name]
            view = self._view_of(self.moments.metrics[position]) if position else self.source
            self._columns_seen[name] = view
        return self._columns_seen[name]

    def view(self, request: MetricRequest) -> Observed:
        """The metric's view: its column, divided and then adjusted for covariates if asked."""
        if self.source.experiment.clusters:
            return self._of_clusters(request)
        top, base = self.columns[request.numerator], self._column(request.numerator)
        spread = Spread(_variance_slopes(base))
        derivation = Derivation(self.source, None, base.arms.totals.means, spread=spread)
        draft = _Draft(base, derivation, self.moments, {top: 1.0})
        if not self.is_rewards_window:
            draft = draft.noting(*self.source.experiment.notes)
        if request.denominator is not None:
            draft = self._divided(draft, request.name, request.denominator)
        if self.covariates:
            draft = self._adjusted(draft, request.name)
        correlation = _correlation(draft.moments, draft.weights) if self.is_rewards_window else None
        if correlation and self.source.arms.assumed_variances.any():
            correlation = min(max(correlation, -_MOST_CORRELATED), _MOST_CORRELATED)
        adaptive = self.source.resimulable and not self.source.plan.ignores_outcomes
        if correlation is None and adaptive and self.is_rewards_window:
            draft = draft.noting(_NO_COVARIANCES)
        direction = self.source.arms.direction if (top, request.denominator) == (0, None) else 1
        return replace(
            draft.view,
            arms=replace(draft.view.arms, direction=direction),
            derivation=replace(draft.derivation, correlation=correlation),
        )

    def _of_clusters(self, request: MetricRequest) -> Observed:
        """The view of a ratio of clusters' totals, by default over their numbers of rows.

        It has no correlation with the reward, so its intervals come from a formula.
        """
        moments, top = self.moments, self.columns[request.numerator]
        bottom = self.columns[request.denominator or moments.metrics[-1].name]
        ratio = ClusterRatio(moments, top, bottom)
        clusters = np.maximum(moments.experiment.counts.sum(axis=0), 1)
        over, under = (moments.metrics[i].sums.sum(axis=0) / clusters for i in (top, bottom))
        view = self._view_of_sum(
            request.name, moments, *ratios.linearised(top, bottom, over, under)
        )
        # An arm whose clusters all agree, as with only zeros, has the spread of all arms.
        sds = np.where(view.arms.sds > 0, view.arms.sds, math.sqrt(ratio.pooled_variance))
        family = _BoundedNormal(sds, ratio.bounds)
        direction = self.source.arms.direction if (top, request.denominator) == (0, None) else 1
        means = family.within(view.arms.means)
        arms = replace(view.arms, means=means, sds=sds, family=family, direction=direction)
        lacking = (ratio.clusters < _FEWEST_ORDERS - 1e-9) & (not ratio.is_per_row)
        derivation = ClusterDerivation(
            self.source,
            None,
            np.where(under == 0, np.nan, means),
            notes=(_NO_COVARIATES,) * bool(self.covariates),
            lacking_denominator=tuple(np.flatnonzero(lacking).tolist()),
            ratio=ratio,
        )
        return replace(view, arms=arms, derivation=derivation)

    def _divided(self, draft: _Draft, name: str, denominator: str) -> _Draft:
        """The draft as a linearised ratio over the column `denominator`."""
        (top,), bottom, moments = draft.weights, self.columns[denominator], draft.moments
        if np.isnan(moments.products({top: 1.0}, {bottom: 1.0})).any():
            moments, draft = moments.least_correlated(top, bottom), draft.noting(_WORST_CASE_RATIO)
        over, under = draft.view, self._column(denominator)
        parts = (over.drift.adjusted.means, under.drift.adjusted.means)
        weights, offsets = ratios.linearised(top, bottom, *parts)
        view = self._view_of_sum(name, moments, weights, offsets)
        orders = ratios.effective_orders(under)
        answerable = orders >= _FEWEST_ORDERS - 1e-9
        if (orders[answerable] < _FEW_ORDERS).any():
            draft = draft.noting(_ROUGH_RATIO)
        divisors = under.arms.totals.means
        derivation = replace(
            draft.derivation,
            plain_means=over.arms.totals.means / np.where(divisors == 0, np.nan, divisors),
            variance_factors=ratios.variance_factors(view, orders, pool=over.arms.skewed),
            spread=Spread(ratios.variance_slopes(offsets, over, under)),
            lacking_denominator=tuple(np.flatnonzero(~answerable).tolist()),
        )
        return _Draft(view, derivation, moments, weights, offsets)

    def _adjusted(self, draft: _Draft, name: str) -> _Draft:
        """The draft less what the covariates predict, or with a notice if they are unusable."""
        base, derivation, moments, weights, offsets = draft
        if base.arms.skewed and base.arms.assumed_variances.any():
            return draft.noting(_NOTHING_TO_PREDICT)
        slopes = regression(self.source, moments, self.covariates, weights)
        if isinstance(slopes, Notice):
            return draft.noting(slopes)
        # The covariates' own average is estimated too, which moves every arm alike.
        predicted = self._view_of_sum("", moments, slopes, 0.0).experiment.totals
        units, average = predicted.counts.sum(), predicted.sums.sum() / predicted.counts.sum()
        shared_variance = float(predicted.squared_deviations.sum() / units**2)
        residual = {i: weights.get(i, 0.0) - slopes.get(i, 0.0) for i in (*weights, *slopes)}
        view = self._view_of_sum(name, moments, residual, offsets + average)
        derivation = replace(derivation, shared_variance=shared_variance)
        if not isinstance(base.arms.family, Normal):
            # Rates and amounts keep their family, so that the variance still follows the mean.
            means = base.arms.family.within(view.arms.means)
            view = replace(view, arms=replace(base.arms, totals=view.arms.totals, means=means))
            spread = predicted_spread(moments, weights, slopes, base.arms)
            variances = np.maximum(view.drift.weighting.variances(means), 1e-300)
            factors = spread.less_predicted(variances) / variances
            derivation = replace(derivation, spread=spread, variance_factors=factors)
        else:
            # Equal outcomes have an unknown spread, whatever the covariates add to it.
            arms = view.arms.assuming(base.arms.assumed_variances)
            sds = np.where(lack_spread(base.arms.means, base.arms.sds), 0, arms.sds)
            view = replace(view, arms=replace(arms, sds=sds))
        return _Draft(view, derivation, moments, residual, offsets + average)


def _variance_slopes(column: Observed) -> Floats | float:
    """The slope of log variance on each arm's mean, for a column under the normal family.

    Tilting a distribution exponentially moves its variance by third moment / variance for each unit
    of the mean, so the slope is skewness / sd. Other families model this themselves, and get 0.
    """
    arms = column.arms
    if not isinstance(arms.family, Normal):
        return 0.0
    sds = np.where(arms.sds > 0, arms.sds, np.inf)
    if arms.histograms:
        lean = arms.totals.counts @ list(map(Histogram.skewness, arms.histograms, arms.sds))
        return np.asarray(np.sign(lean) * arms.skewnesses / sds)
    if not could_be_amounts(column.experiment):
        return 0.0
    # Totals show no skewness, so it is guessed from the least that amounts of this spread have.
    means = np.where(arms.means > 0, arms.means, np.inf)
    return np.asarray(SKEWNESS_OVER_LEAST * np.maximum(1 / means - arms.means / sds**2, 0))


def _correlation(moments: Moments, weights: Combination) -> float | None:
    """The metric's correlation with the reward within arms and stretches; None if unknown."""
    reward: Combination = {0: 1.0}
    pairs = ((weights, reward), (weights, weights), (reward, reward))
    shared, of_metric, of_reward = (float(moments.within_stretches(*pair).sum()) for pair in pairs)
    if math.isnan(shared):
        return None
    both_vary = of_metric > 0 and of_reward > 0
    return min(max(shared / math.sqrt(of_metric * of_reward), -1), 1) if both_vary else 0.0

"""The adjusted score and the drifting engine, against plain regressions and plain sums."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbi_ray.core.totals import Totals
from sbi_ray.inference.model.drift.score import LinearModel
from sbi_ray.inference.model.drift.stretches import stretch_firsts
from sbi_ray.inference.testing.effect_columns import MOST_COLUMNS, effect_columns
from sbi_ray.numerics.lanes import LANES
from sbi_ray.simulation import engine
from sbi_ray.simulation.accumulator import Cells, ScoreAccumulator
from sbi_ray.simulation.families import Binary, Normal, Resampled
from sbi_ray.simulation.outcomes import Levels
from sbi_ray.simulation.scenario import Drift, Scenario
from sbi_ray.simulation.weighing_kernel import ADJUSTMENT, COUNT, ESTIMATE, EXPOSURES, SURPLUS
from tests.designs.test_field_designs import assert_alike
from tests.oracles.drift import adjusted_average
from tests.support.experiments import plan_for, streams

STARTS, BASELINE, TRAFFIC = (
    np.array([0, 60, 100]),
    np.array([0.5, -0.4, 0.1]),
    np.array([3, 2, 5]) / 10,
)
MEANS = np.array([0.3, 0.4, 0.35, 0.2])
FAMILIES = {
    "binary": Binary(),
    "coded": Binary(Levels(-1.0, 1.0)),
    "normal": Normal(np.array([0.5, 1, 0.7, 0.4])),
    "amounts": Resampled(np.tile([0, 1.0, 4], (4, 1)), np.tile([0.8, 0.15, 0.05], (4, 1))),
}
every_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)


def scenario(family, groups, baseline=BASELINE):
    averages = np.tile(MEANS, (groups, 1))
    return Scenario(family, averages, Drift(STARTS, family.drifted(averages, baseline, TRAFFIC)))


def by_stretch(plan, truth, name="drift"):
    kept = [Totals(*np.zeros((3, 4, len(truth.means) * LANES)))]
    lanes = streams(len(truth.means) * LANES, name)
    kept += (Totals(*np.array(totals)) for totals in engine.totals_by_stretch(plan, truth, lanes))
    return kept


@given(seed=st.integers(0, 10_000), stretches=st.integers(1, 6), arms=st.integers(1, 5))
def test_the_linear_model_is_the_regression(seed, stretches, arms):
    rng, shape = np.random.default_rng(seed), (stretches, arms)
    counts = rng.integers(0, 500, shape) * (rng.random(shape) < 0.7) + 1.0
    means, slopes, variances = rng.uniform(0.2, 1, (3, *shape))
    sums, contrast = counts * rng.random(shape), rng.normal(size=arms)
    averages = LinearModel(counts, slopes, variances).averages(contrast[:, None])
    found = averages.corrections(sums - counts * means).item(), averages.covariance.item()
    expected = adjusted_average(counts, sums, means, slopes, variances, contrast)
    assert found == pytest.approx(expected, rel=1e-2, abs=1e-4)


@every_family
@pytest.mark.parametrize("focus", [[2], [1, 3], [0, 1, 2, 3]], ids=str)
def test_the_kernel_gives_each_trajectory_the_regressions_estimates(family, focus, monkeypatch):
    monkeypatch.setattr("sbi_ray.simulation.accumulator._STRETCHES_AT_ONCE", 2)
    truth = scenario(family, 1)
    means, factors = truth.drift.means[:, 0], np.random.default_rng(0).random((3, 4, 3))
    slopes, variances = family.slopes(means), family.variances(means)
    cells = Cells(truth.drift.means, slopes, slopes / variances, factors, np.full(4, 1e-9), 1)
    accumulator = ScoreAccumulator(cells, (3, 0, 2, 1), np.array([focus]), np.zeros(1))
    so_far = by_stretch(plan_for({"policy": "greedy", "uniform_mix": 0.3}, 4, [60, 40, 100]), truth)
    for stretch, totals in enumerate(so_far[1:]):
        accumulator(stretch, totals)
    accumulator.finish(so_far[-1])
    values, covariances = accumulator.values, accumulator.covariances
    corrections = values[:, ESTIMATE] + values[:, ADJUSTMENT]
    counts, sums, _ = np.stack([b.since(a) for a, b in pairwise(so_far)], 1)
    weights = np.array([1, -0.7, 0.4, 2])[: len(focus)]
    pairs = (np.outer(weights, weights) * (2 - np.eye(len(focus))))[np.tril_indices(len(focus))]
    for lane in range(LANES):
        cells = (counts[..., lane], sums[..., lane], means, slopes, variances)
        expected = adjusted_average(*cells, np.bincount(focus, weights, 4))
        own = weights @ corrections[:, 0, lane], pairs @ covariances[:, 0, lane]
        assert own == pytest.approx(expected, rel=1e-4, abs=1e-7)
    surplus = sums - counts * means[..., None]
    parts = [
        surplus,
        surplus * factors[..., :1],
        counts * factors[..., 1:2],
        counts * factors[..., 2:],
    ]
    moments = np.stack(parts, 2).sum(axis=0)[focus]
    assert accumulator.moments[:, :, 0].swapaxes(0, 1) == pytest.approx(moments)
    assert values[:, [SURPLUS, COUNT, EXPOSURES], 0] == pytest.approx(moments[:, [0, 2, 3]])


def test_of_many_arms_those_wanted_and_the_most_pulled_have_effects_of_their_own():
    assert effect_columns({0, 5}, np.arange(30)) == (0, 5, *range(33 - MOST_COLUMNS, 30))
    assert effect_columns({0}, np.array([5, 3, 9])) == (1, 0, 2)


@pytest.mark.slow
@every_family
@pytest.mark.parametrize("sizes", [200, [60, 40, 100]], ids=["per unit", "batches"])
@pytest.mark.parametrize(
    "design", [{"policy": "ucb"}, {"policy": "thompson", "lower_is_better": True}], ids=str
)
def test_each_stretchs_outcomes_have_its_means(family, sizes, design):
    truth = scenario(family, 100)
    assert np.tensordot(TRAFFIC, truth.drift.means, 1) == pytest.approx(truth.means)
    so_far = by_stretch(plan_for(design, 4, sizes, family is FAMILIES["binary"]), truth)
    counts, sums = (np.diff([totals[k].sum(axis=1) for totals in so_far], axis=0) for k in (0, 1))
    assert counts.sum(axis=1).tolist() == (3200 * 200 * TRAFFIC).tolist()
    # Wald's identity: however the units were assigned, the surplus has a mean of zero.
    means = truth.drift.means[:, 0]
    assert (np.abs(sums - counts * means) < 5 * np.sqrt(counts * family.variances(means))).all()


@pytest.mark.parametrize("name", ["binary", "normal"])
@pytest.mark.parametrize("policy", ["greedy", "ucb", "thompson"])
def test_the_per_unit_kernel_resumes_as_the_stepwise_engine_runs(name, policy):
    design, truth = {"policy": policy, "uniform_mix": 0.1}, scenario(FAMILIES[name], 150)
    # A floor of zero changes no share, but the per-unit kernel does not take it.
    plans = [plan_for(design | extra, 4, 200, name == "binary") for extra in ({}, {"floor": 0})]
    assert [plan.unit_rule is None for plan in plans] == [False, True]
    fused, stepped = (by_stretch(plan, truth, str(n))[-1] for n, plan in enumerate(plans))
    assert_alike(*([values.T for values in totals] for totals in (fused, stepped)))
    assert fused[2].mean(axis=1) == pytest.approx(stepped[2].mean(axis=1), rel=0.15)


@pytest.mark.parametrize(("sizes", "stretches"), [([5000] * 14, 14), ([3000] * 336, 245)])
def test_batches_are_their_own_stretches_until_they_are_small_beside_the_past(sizes, stretches):
    firsts = stretch_firsts(np.cumsum(sizes) - sizes, sum(sizes), 3)
    assert firsts[:14].tolist() == list(range(14))
    assert len(sizes) >= len(firsts) >= stretches


def test_single_units_make_few_stretches_and_the_same_at_every_look():
    early, late = (stretch_firsts(np.arange(units), units, 3) for units in (10**4, 10**6))
    assert late[: len(early)].tolist() == early.tolist()
    assert len(late) < 1000

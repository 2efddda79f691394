import math

import numpy as np
import pytest
from scipy import stats

import sbi_ray
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.results.rows import result_rows
from sbi_ray.inference.search.curve import Point
from sbi_ray.inference.search.ladder import Search
from sbi_ray.inference.search.one_test import OneTest
from sbi_ray.request import prepare
from sbi_ray.simulation.engine import simulate
from tests.support.experiments import BALANCED, one_batch, plain_log

THOMPSON = {"policy": "thompson", "uniform_mix": 0.1}
LOG = plain_log(THOMPSON, (0.4, 0.5, 0.6), None, [40] * 4, seed=1)


def search_known_curve(lower_tail, upper_tail, simulations=None):
    search = Search(0.0, 1.0, (-math.inf, math.inf), (-6, -3, -1, 0, 1, 3, 6), 0.05, simulations)
    points = {}
    while new := {
        null: Point(null, count, max(lower_tail(null), 1e-5), max(upper_tail(null), 1e-5))
        for null, count in search.requests(sorted(points.values())).items()
        if null not in points or points[null].simulations < count
    }:
        points |= new
    return search.answer(sorted(points.values()))


@pytest.mark.parametrize(
    "distribution", [stats.norm(0.3), stats.norm(0, 1e4), stats.norm(0, 0.01), stats.t(1)]
)
def test_finds_the_quantiles_of_a_known_curve(distribution):
    found, expected = (
        search_known_curve(distribution.sf, distribution.cdf),
        distribution.interval(0.95),
    )
    tolerance = 0.004 * (expected[1] - expected[0])
    assert (found.lower, found.upper) == pytest.approx(expected, abs=tolerance)
    assert found.estimate == pytest.approx(distribution.median(), abs=tolerance)


def test_closes_in_on_a_jump():
    found = search_known_curve(lambda null: 0.5 if null < 2.2 else 0, stats.norm.cdf)
    assert found.upper == pytest.approx(2.2, abs=0.012 * 4.2)


def test_spans_an_island_and_warns_of_the_hole():
    found = search_known_curve(
        lambda null: 0.1 if 5 < null < 7 else stats.norm.sf(null), stats.norm.cdf
    )
    assert found.upper == pytest.approx(7, abs=0.11)
    assert found.notices[0].code == "holes"


def test_many_simulations_settle_a_flat_end_as_its_warning_advises():
    def lower_tail(null):
        return max(stats.norm.sf(null), 0.025 + 0.0002 * (4 - null))

    flat = search_known_curve(lower_tail, stats.norm.cdf)
    assert "large number of simulations" in dict(n[::2] for n in flat.notices)["flat_curve"]
    settled = search_known_curve(lower_tail, stats.norm.cdf, simulations=10**8)
    assert settled.upper == pytest.approx(4, abs=0.1)
    assert settled.monte_carlo_error < 0.02 * (settled.upper - settled.lower)


def test_an_end_that_never_closes_is_infinite():
    found = search_known_curve(lambda null: max(0.1, stats.norm.sf(null)), stats.norm.cdf)
    assert (found.upper, found.status) == (math.inf, "unbounded")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["envelope", "optimism"])
def test_default_precision_over_seeds(method):
    seeds = 40
    results = [
        sbi_ray.analyze(LOG, THOMPSON, method=method, arm="c", reference="a", seed=s)
        for s in range(seeds)
    ]
    ends = np.array([[(row.lower, row.upper) for row in result] for result in results])
    errors = ends.std(axis=0, ddof=1) / np.diff(ends).mean(axis=0)
    assert errors.min() > 1e-6  # or the seed would have no effect
    assert errors.max() < 0.02 * np.sqrt(stats.chi2.isf(1e-3, seeds - 1) / (seeds - 1))
    assert np.sqrt(np.mean(errors**2)) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("method", ["envelope", "optimism"])
def test_agrees_with_a_fine_fixed_grid(method):
    options = {"method": method, "arm": "a", "simulations": 4000}
    (asked,) = prepare(LOG, THOMPSON, None, **options).analyses
    analysis = Analysis(asked.experiment, asked.design, asked.settings, direct=True)
    (found,) = result_rows(analysis, analysis.complete())
    (gridded,) = sbi_ray.analyze(LOG, THOMPSON, grid="0:1:401", **options)
    # Both use the same random numbers, so they differ by less than their Monte Carlo error.
    tolerance = 0.0025 + 2 * found.monte_carlo_error
    assert (found.lower, found.estimate, found.upper) == pytest.approx(
        (gridded.lower, gridded.estimate, gridded.upper), abs=tolerance
    )
    # What a user gets from envelope is reweighted, and has random numbers of its own.
    (usual,) = result_rows(asked, asked.complete())
    tolerance = 0.0025 + 4 * np.hypot(found.monte_carlo_error, usual.monte_carlo_error)
    assert (usual.lower, usual.upper) == pytest.approx(
        (gridded.lower, gridded.upper), abs=tolerance
    )


def test_the_interval_is_the_hull_of_the_stored_verdicts():
    result = sbi_ray.analyze(LOG, THOMPSON, reference="a", method="envelope,optimism")
    tests = result.p_values().fillna({"reference": ""}).groupby(["method", "arm", "reference"])
    for row in result:
        own = tests.get_group((row.method, row.arm, row.reference or ""))
        assert (own.null.between(row.lower, row.upper) == (own.p_value > 0.05)).all()
        assert (own.p_value > 0).all()


def test_a_fixed_grid_simulates_exactly_its_nulls():
    result = sbi_ray.analyze(
        LOG, THOMPSON, arm="a", method="optimism", grid="0:1:51", simulations=199
    )
    tests = result.p_values()
    assert tests.null.tolist() == np.linspace(0, 1, 51).tolist()
    assert set(tests.simulations) == {199}
    assert tests.usable.max() == 199
    accepted = tests.null[tests.p_value > 0.05]
    assert (result[0].lower, result[0].upper) == (accepted.min(), accepted.max())


def test_a_grids_edge_is_never_reported_as_a_bound():
    (row,) = sbi_ray.analyze(one_batch(a=(50, 100)), BALANCED, grid="0.3:0.55:26")
    assert (row.status, row.upper) == ("grid_edge", 1.0)
    assert row.lower == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("successes", [20_000, 25_000])
def test_a_grid_too_coarse_for_the_data_gives_no_interval(successes):
    (row,) = sbi_ray.analyze(one_batch(a=(successes, 10**6)), BALANCED, grid="0:1:101")
    assert (row.status, row.lower) == ("grid_misses", None)


def test_numbers_do_not_depend_on_how_work_is_split_or_what_else_is_asked():
    (analysis,) = prepare(LOG, THOMPSON, None, reference="a", simulations=1000).analyses

    cuts = []

    def in_pieces(probes):
        cuts.append(len(pieces := list(analysis.split(probes, 2e-4))))
        return np.concatenate(list(map(analysis.simulate, reversed(pieces))))

    rows = result_rows(analysis, analysis.complete())
    assert result_rows(analysis, analysis.complete(simulate=in_pieces)) == rows
    assert max(cuts) > 5
    alone = sbi_ray.analyze(LOG, THOMPSON, arm="b", reference="a", simulations=1000, workers=2)
    assert list(alone) == [row for row in rows if row.arm == "b"]
    assert sbi_ray.analyze(LOG, THOMPSON, arm="b", simulations=1000, seed=1)[0] != alone[0]


def test_work_goes_to_the_kernels_in_pieces_that_do_not_grow_with_b_or_g(monkeypatch):
    sizes = []

    def recording(plan, outcomes, streams):
        sizes.append(streams.shape[1])
        return simulate(plan, outcomes, streams)

    monkeypatch.setattr("sbi_ray.inference.testing.courses.simulate", recording)
    for options in (
        {"grid": "0:1:2", "simulations": 500_000},
        {"grid": "0:1:5000", "simulations": 192},
    ):
        sbi_ray.analyze(one_batch(a=(50, 100), b=(50, 100)), BALANCED, arm="a", **options)
    assert sum(sizes) == 2 * (1_000_000 + 960_000)
    assert max(sizes) <= 32_768


def test_a_test_whose_null_no_trajectory_reached_asks_for_more():
    assert OneTest(0.025, 1, None, 0.4).requests([Point(0.0, 0, 1.0, 1.0)])[0.0] >= 64


def test_a_reweighted_sample_goes_to_the_kernels_in_such_pieces_too(monkeypatch):
    sizes, log = [], one_batch(a=(50, 100), b=(50, 100))

    def recording(plan, outcomes, streams):
        sizes.append(streams.shape[1])
        return simulate(plan, outcomes, streams)

    monkeypatch.setattr("sbi_ray.inference.testing.courses.simulate", recording)
    (analysis,) = prepare(log, BALANCED, None, arm="a", simulations=500_000).analyses
    analysis.complete()
    assert max(sizes) <= 32_768 < sum(sizes) / 4

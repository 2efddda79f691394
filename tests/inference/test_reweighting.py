"""One reweighted sample against direct simulation, exact enumeration, and its own error."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sbi_ray
from sbi_ray.calibration.profiles import drifting, multipliers
from sbi_ray.calibration.setups import stated_setup
from sbi_ray.calibration.trials import made_up
from sbi_ray.designs import load_design
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.results.rows import result_rows
from sbi_ray.inference.settings import Settings
from sbi_ray.inference.testing.probes import without_done
from sbi_ray.inference.testing.tallies import NO_TALLIES, merged, settled, tails
from sbi_ray.request import prepare
from sbi_ray.simulation.weighing_kernel import ONE
from tests.oracles import enumeration
from tests.support.experiments import plain_log, trajectories_of

pytestmark = pytest.mark.slow

THOMPSON = {"policy": "thompson"}
MIXED, GREEDY = THOMPSON | {"uniform_mix": 0.1}, {"policy": "greedy"}
PAIR = {"arm": "arm 1", "reference": "arm 2"}


def simulated(
    design, means, profile="", *, direct=False, log_seed=1, sds=(), units=None, **options
):
    batches = options.pop("batches", () if units else [100] * 6)
    setup = stated_setup(load_design(design), means, batches=batches, units=units, sds=sds)
    setup = drifting(setup, multipliers(profile, setup, seed=0)) if profile else setup
    chosen = Settings(**PAIR | {"drift": "adjust" if profile else "none"} | options)
    return Analysis(next(made_up(setup, log_seed, 1, 0)), setup.design, chosen, direct)


@cache
def shop():
    log, rng = plain_log(MIXED, (0.2, 0.3, 0.25), None, [300] * 4, seed=3), np.random.default_rng(0)
    noise, day = rng.normal(size=(2, len(log))), log.batch.to_numpy()
    return log.assign(
        revenue=log.outcome * rng.lognormal(2, 1, len(log)),
        bounces=5 - 3 * log.outcome + 0.6 * noise[0] + 0.3 * day,
        seconds=20 + noise[1],
    )


def of_shop(log=None, design=MIXED, **options):
    log = shop() if log is None else log
    return prepare(log, design, None, arm="a", reference="b", **options).analyses[0]


CASES = {
    "Thompson": lambda: simulated(THOMPSON, [0.45, 0.5, 0.55]),
    "drift": lambda: simulated(MIXED, [0.3, 0.4, 0.35], "weekends:-0.6"),
    "greedy, a starved arm": lambda: simulated(GREEDY, [0.4, 0.5, 0.5], batches=[30] + [2000] * 4),
    "no success, drift": lambda: simulated(THOMPSON, [0.03, 0, 0.03], "step:3"),
    "no failure, drift": lambda: simulated(MIXED, [1, 0.9, 0.8], "ramp:-0.01", log_seed=2),
    "Gaussian, drift": lambda: simulated(MIXED, [1, 1.2, 1.1], "ramp:1", sds=[1, 2, 1]),
    "UCB, per unit, drift": lambda: simulated({"policy": "ucb"}, [0.3, 0.4], "step:0.6", units=300),
    "stopping, lower is better": lambda: simulated(
        THOMPSON | {"stop_above": 0.9, "planned_batches": [100] * 6, "lower_is_better": True},
        [0.45, 0.5, 0.55],
        "novelty:0.3",
    ),
    "an even split, drift": lambda: simulated({"policy": "uniform"}, [0.1, 0.1, 0.2], "step:1"),
    "fifteen arms, drift": lambda: simulated(
        MIXED, np.linspace(0.3, 0.4, 15).tolist(), "step:0.5", batches=[600] * 3
    ),
    "coded -1 and 1": lambda: of_shop(
        shop().assign(outcome=2 * shop().outcome - 1), GREEDY | {"uniform_mix": 0.3}, drift="adjust"
    ),
    "revenue": lambda: of_shop(shop().assign(outcome=shop().revenue), drift="none"),
    "metrics": lambda: of_shop(metric=["revenue", "bounces", "seconds"], drift="none"),
    "metrics, drift": lambda: of_shop(metric=["revenue", "bounces"], drift="adjust"),
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def with_settings(analysis, **changes):
    chosen = analysis.settings.model_copy(update=changes)
    return Analysis(analysis.experiment, analysis.design, chosen)


@every_case
def test_weights_add_up_to_one_at_every_anchor(case):
    analysis = with_settings(case(), simulations=40_000)
    sums = merged(analysis.simulate(analysis.next_round(NO_TALLIES)))
    sums = sums[(sums["sample"] > 0) & (sums["draws"] > 0)]
    assert len(sums) > 20
    # A trajectory that only its own anchor could give weighs 1 / draws, and may not have come up.
    errors = np.sqrt(sums["squares"] / ONE + 1 / sums["draws"] ** 2.0)
    assert (np.abs(sums["weight"] / ONE - 1) < 4.5 * errors).all()


@every_case
def test_tails_agree_with_direct_simulation(case):
    analysis, draws, scores = with_settings(case(), simulations=8000), 16_000, []
    assert all(question.reweighted for question in analysis.questions)
    for number, curve in enumerate(analysis.curves(analysis.complete())):
        for point in [one for one in curve if one.simulations >= 8000 and one.p_value > 0.01][::2]:
            direct = analysis.test(analysis.questions[number], point.null, draws)
            tail = min(direct.lower_tail, direct.upper_tail)
            error = np.sqrt(tail * (1 - tail) * (1 / draws + 1 / point.simulations)) + 1e-4
            scores.append((min(point.lower_tail, point.upper_tail) - tail) / error)
    assert len(scores) >= 4
    assert np.abs(scores).max() < 4.2


def test_tails_against_exact_enumeration():
    design, sizes = THOMPSON | {"uniform_mix": 0.2}, [4, 4, 3]
    rows = [(1, "a", 2, 1), (1, "b", 2, 1), (2, "a", 3, 1), (2, "b", 1, 1), (3, "b", 3, 1)]
    log = pd.DataFrame(rows, columns=["batch", "arm", "trials", "successes"])
    tests = sbi_ray.analyze(log, design, arm="a", simulations=100_000).p_values()
    tests = tests[(tests.scenario == "estimated") & tests.null.between(0.02, 0.98)]
    assert len(tests) > 8
    for test in tests.itertuples():
        states = enumeration.final_states(design, (test.null, 0.5), sizes)
        (n, _, w, _), chances = np.array(list(states)).T, np.array(list(states.values()))
        gap = (w - n * test.null) / np.sqrt(np.maximum(n, 1)) - (2 - 5 * test.null) / np.sqrt(5)
        tied = np.abs(gap) < 1e-9 + (w == 2) * 0.5 / np.sqrt(5)  # within half a success
        exact = [
            chances @ ((n > 0) & (side | tied)) / (chances @ (n > 0)) for side in (gap < 0, gap > 0)
        ]
        error = np.sqrt(min(exact) / test.effective_simulations) + 1 / test.effective_simulations
        assert min(test.lower_tail, test.upper_tail) == pytest.approx(min(exact), abs=4 * error)


@pytest.mark.parametrize("name", ["Thompson", "drift", "greedy, a starved arm", "metrics"])
def test_the_monte_carlo_error_is_the_spread_over_seeds(name):
    seeds, first = 40, CASES[name]()
    analyses = (with_settings(first, seed=seed, simulations=1000) for seed in range(seeds))
    rows = [result_rows(analysis, analysis.complete()) for analysis in analyses]
    found = np.array([[(r.lower, r.upper, r.monte_carlo_error) for r in own] for own in rows])
    widths = (found[..., 1] - found[..., 0]).mean(axis=0)
    spreads = found[..., :2].std(axis=0, ddof=1).max(axis=1) / widths
    claimed = np.sqrt((found[..., 2] ** 2).mean(axis=0)) / widths
    chance = np.sqrt(stats.chi2.ppf([1e-3, 1 - 1e-3], seeds - 1) / (seeds - 1))
    # The larger of two scenarios' tails varies less than either. Interpolation adds a little.
    assert (spreads > 0.8 * chance[0] * claimed).all()
    assert (spreads < chance[1] * claimed + 1e-3).all()


@pytest.mark.parametrize("name", ["Thompson", "an even split, drift", "UCB, per unit, drift"])
def test_paired_draws_at_the_estimate_state_their_error_and_beat_direct_ones(name):
    seeds, first, found = 150, CASES[name](), []
    for seed in range(seeds):
        analysis = with_settings(first, seed=seed, simulations=1000)
        tallies = settled(analysis.simulate(analysis.next_round(NO_TALLIES, {0})))
        found.append(tallies[tallies["null"] == analysis.questions[0].estimate][0])
    found = np.array(found)
    lower = tails(found)[0]
    least, most = stats.chi2.ppf([1e-4, 1 - 1e-4], seeds - 1) / (seeds - 1)
    assert least < lower.var(ddof=1) / (found["tail_error"] ** 2).mean() < most
    assert lower.var(ddof=1) < most * lower.mean() * (1 - lower.mean()) / found["simulations"][0]


@pytest.mark.parametrize("name", ["Thompson", "drift", "greedy, a starved arm"])
def test_the_estimate_is_as_steady_as_direct_simulation_makes_it(name):
    seeds, first = 60, CASES[name]()

    def variance(direct):
        estimates = []
        for seed in range(seeds):
            chosen = first.settings.model_copy(update={"seed": seed, "simulations": 1000})
            analysis = Analysis(first.experiment, first.design, chosen, direct)
            curve = analysis.curves(settled(analysis.finish(among={0})))[0]
            estimates.append(analysis.questions[0].search.answer(curve).estimate)
        return np.var(estimates)

    assert variance(False) / variance(True) < stats.f.ppf(0.999, seeds - 1, seeds - 1)


def test_further_metrics_mostly_borrow_the_rewards_trajectories():
    alone, four = (
        trajectories_of(of_shop(metric=asked, drift="none"))
        for asked in ([], ["revenue", "bounces", "seconds"])
    )
    assert four < 1.5 * alone


@every_case
def test_the_nulls_around_each_end_and_zero_are_worth_the_simulations_asked(case):
    analysis = with_settings(case(), simulations=1500)
    tallies = analysis.complete()
    assert (np.array(tails(tallies)) > 0).all()
    for row, curve in zip(result_rows(analysis, tallies), analysis.curves(tallies), strict=False):
        nulls = np.array([point.null for point in curve])
        above = np.searchsorted(nulls, [row.lower, row.upper])
        near = (
            {*above.tolist(), *(above - 1).tolist()}
            if nulls[0] < row.lower and row.upper < nulls[-1]
            else set()
        )
        near |= set(np.flatnonzero(nulls == 0)) if row.reference else set()
        assert all(curve[at].simulations >= 1500 for at in near)


def test_it_draws_far_less_than_direct_simulation_unless_weights_degenerate():
    def share(*design, **options):
        both = (simulated(*design, direct=direct, arm=(), **options) for direct in (False, True))
        return np.divide(*map(trajectories_of, both))

    assert share(MIXED, [0.45, 0.5, 0.55]) < 1 / 10
    assert share(GREEDY, [0.4, 0.5, 0.5], batches=[30] + [2000] * 4) > 1 / 5


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("null", [-0.9, -0.5, -0.3, 0.3])
def test_a_far_null_does_not_blow_up_the_noise_of_an_arm_without_successes(null, direct):
    analysis = simulated(THOMPSON, [0.02] * 3, direct=direct, batches=[60] * 5, drift="adjust")
    assert analysis.experiment.totals.sums[1] == 0
    assert analysis.test(analysis.questions[1], null).p_value < 0.02
    assert result_rows(analysis, analysis.complete())[1].lower > -0.05


@pytest.mark.parametrize(
    "options", [{"method": "optimism"}, {"grid": "0:1:5"}, {"family": "zero_inflated"}], ids=str
)
def test_what_cannot_be_reweighted_is_counted(options):
    log = shop().assign(outcome=shop().revenue) if "family" in options else shop()
    tests = sbi_ray.analyze(log, MIXED, arm="a", simulations=199, **options).p_values()
    assert tests.effective_simulations.isna().all()
    assert (tests.lower_tail == (tests.at_or_below + 1) / (tests.usable + 1)).all()


def test_the_plain_counts_are_those_of_the_trajectories_drawn_at_their_null():
    tests = sbi_ray.analyze(shop(), MIXED, metric="bounces", simulations=20_000).p_values()
    tests = tests[tests.usable > 0]
    for tail, count in (("lower_tail", "at_or_below"), ("upper_tail", "at_or_above")):
        chances = [stats.binom.cdf(tests[count] - k, tests.usable, tests[tail]) for k in (0, 1)]
        assert min(chances[0].min(), 1 - chances[1].max()) > 1e-6


def test_a_row_does_not_depend_on_the_other_arms_and_metrics_that_are_asked_for():
    options = {"reference": "b", "simulations": 500}
    everything = sbi_ray.analyze(shop(), MIXED, metric=["revenue", "bounces"], **options)
    fewer = sbi_ray.analyze(shop(), MIXED, metric="bounces", arm="c", **options)
    assert list(fewer) == [row for row in everything if row.arm == "c" and row.metric != "revenue"]


@pytest.mark.parametrize("drift", ["none", "adjust"])
@pytest.mark.parametrize("reward", ["outcome", "bounces"])
def test_metrics_that_borrow_its_sample_leave_the_rewards_rows_alone(reward, drift):
    log, options = shop().assign(outcome=shop()[reward]), {"reference": "b", "drift": drift}
    alone = sbi_ray.analyze(log, MIXED, simulations=500, **options)
    lending = sbi_ray.analyze(log, MIXED, metric=["revenue", "seconds"], simulations=500, **options)
    assert list(alone) == [row for row in lending if row.metric == "outcome"]


@settings(max_examples=12, deadline=None)
@given(
    name=st.sampled_from(list(CASES)),
    cuts=st.lists(st.integers(2, 40), min_size=2, max_size=2),
    seed=st.integers(0, 99),
)
def test_sums_are_the_same_bits_however_a_round_is_cut_and_resumed(name, cuts, seed):
    analysis, rng = with_settings(CASES[name](), simulations=500), np.random.default_rng(seed)
    probes = analysis.next_round(NO_TALLIES)
    pieces = [
        piece for cut in cuts for piece in analysis.split(probes, analysis.cost(probes) / cut)
    ]
    saved = [analysis.simulate(pieces[at]) for at in rng.permutation(len(pieces))[::2]]
    left, done = without_done(probes, saved)
    assert analysis.cost(left) < analysis.cost(probes)
    rest = [analysis.simulate(piece) for piece in analysis.split(left, analysis.cost(probes) / 3)]
    resumed = settled(np.concatenate([*rest, done]))
    assert resumed.tobytes() == settled(analysis.simulate(probes)).tobytes()


def test_weights_that_suit_the_estimate_are_not_used_where_the_curve_has_bent():
    rows = [(1, "a", 7, 0), (1, "b", 6, 0), (1, "c", 5, 1), (1, "d", 102, 2)]
    rows += [(2, "b", 6, 0), (2, "c", 400, 12)]
    log = pd.DataFrame(rows, columns=["batch", "arm", "trials", "successes"])
    a, b, _, d = sbi_ray.analyze(log, THOMPSON, drift="adjust")
    assert max(a.upper, b.upper) < 0.6
    # Five units cannot show that the second day was far worse, so d's average may be its own.
    assert d.upper > enumeration.clopper_pearson(2, 102, 0.05)[1]

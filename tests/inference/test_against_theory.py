import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbi_ray
from tests.oracles import enumeration, plain_simulator
from tests.support.experiments import BALANCED, one_batch, plain_log

pytestmark = pytest.mark.slow

# Four times the Monte Carlo error that the default precision promises.
SHARE_OF_WIDTH = 4 * 0.02


def assert_close(row, expected):
    tolerance = SHARE_OF_WIDTH * (expected[1] - expected[0])
    assert (row.status, row.lower, row.upper) == (
        "ok",
        pytest.approx(expected[0], abs=tolerance),
        pytest.approx(expected[1], abs=tolerance),
    )


@pytest.mark.parametrize("method", ["envelope", "optimism"])
@pytest.mark.parametrize(
    ("successes", "n"),
    [(0, 1), (1, 1), (0, 40), (40, 40), (3, 10), (400, 20_000), (5000, 5_000_000), (0, 5_000_000)],
)
def test_a_fixed_design_gives_clopper_and_pearsons_interval(method, successes, n):
    log = one_batch(a=(successes, n), b=(successes, n))
    (row,) = sbi_ray.analyze(log, BALANCED, arm="a", method=method)
    assert_close(row, enumeration.clopper_pearson(successes, n, 0.05))
    assert 0 <= row.lower <= row.estimate <= row.upper <= 1


@pytest.mark.parametrize("n", [2, 5, 200])
def test_a_fixed_design_gives_students_interval(n):
    outcomes = np.random.default_rng(n).normal(-40, 3, (2, n))
    log = pd.DataFrame({"arm": np.repeat(["a", "b"], n), "outcome": outcomes.ravel(), "batch": 1})
    mean, difference = sbi_ray.analyze(log, BALANCED, arm="a", reference="b")
    assert_close(mean, stats.ttest_1samp(outcomes[0], 0).confidence_interval())
    assert mean.estimate == pytest.approx(outcomes[0].mean(), abs=0.04 * (mean.upper - mean.lower))
    if n > 100:  # Welch's degrees of freedom are only an approximation
        assert_close(difference, stats.ttest_ind(*outcomes, equal_var=False).confidence_interval())


def test_optimism_brackets_unbounded_outcomes_and_pays_for_it():
    outcomes = np.random.default_rng(0).normal(1e4, 50, (2, 400))
    log = pd.DataFrame({"arm": np.repeat(["a", "b"], 400), "outcome": outcomes.ravel(), "batch": 1})
    (row,) = sbi_ray.analyze(log, BALANCED, arm="a", method="optimism", simulations=2_000_000)
    z = (row.upper - row.lower) / 2 / stats.sem(outcomes[0])
    assert z == pytest.approx(stats.norm.isf(0.0475 / 2), abs=4 * 2.7 / np.sqrt(4_000_000))


@pytest.mark.parametrize("method", ["envelope", "optimism"])
@pytest.mark.parametrize("null", [0.2, 0.5, 0.9])
def test_tails_against_exact_enumeration(method, null):
    design, sizes = {"policy": "thompson", "uniform_mix": 0.2}, [3, 3, 2]
    rows = [
        (1, "a", 1, 1),
        (1, "b", 2, 0),
        (2, "a", 2, 1),
        (2, "b", 1, 0),
        (3, "a", 1, 0),
        (3, "b", 1, 1),
    ]
    log = pd.DataFrame(rows, columns=["batch", "arm", "trials", "successes"])
    bias, sd = np.log(np.log(16)) / 2, np.sqrt(2 * 4) / 6
    power, rivals = (0.5, [0.25, 0.25 + sd * bias]) if method == "envelope" else (0, [0.25 + bias])
    tails = []
    for rival in rivals:
        states = enumeration.final_states(design, (null, rival), sizes)
        n, w, chance = np.array([(s[0], s[2], p) for s, p in states.items() if s[0]]).T
        excess = n**power * (w / n - null) - 4**power * (0.5 - null)
        tie = 1e-9 + (method == "envelope") * (w == 2) * 0.5 / np.sqrt(4)
        tails.append([chance[side < tie].sum() / chance.sum() for side in (excess, -excess)])
    found = sbi_ray.test(log, design, arm="a", null=null, method=method, simulations=400_000)
    tolerance = 4 * 0.5 / np.sqrt(380_000)
    assert [found.lower_tail, found.upper_tail] == pytest.approx(
        np.max(tails, axis=0), abs=tolerance
    )
    assert found.p_value == min(1, 2 * min(found.lower_tail, found.upper_tail))


@pytest.mark.parametrize("method", ["envelope", "optimism"])
def test_a_differences_tail_against_the_plain_simulator(method):
    design, sizes, null = {"policy": "greedy", "uniform_mix": 0.4}, [20, 20, 20], 0.25
    log = plain_log(design, (0.5, 0.45, 0.55), None, sizes, seed=3)
    n, w = (log.groupby("arm").outcome.agg(how).to_numpy(float) for how in ("size", "sum"))

    def variance(n, w):
        return (w + 1) * (n - w + 1) / (n + 2) ** 2

    def statistic(n, w):
        excess = w[..., 0] / n[..., 0] - w[..., 1] / n[..., 1] - null
        errors = np.sqrt((variance(n, w) / np.maximum(n, 1))[..., :2].sum(axis=-1))
        return excess / errors if method == "envelope" else excess

    m, bias = w / n, np.log(np.log(np.maximum(n, 16))) / np.sqrt(n)
    if method == "envelope":
        grid = np.linspace(0, 1 - null, 100_001)[:, None]
        second = grid[
            stats.binom.logpmf(w[:2], n[:2], np.add(grid, [null, 0])).sum(axis=1).argmax(), 0
        ]
        rivals = [m[2], m[2] + np.sqrt(variance(n, w)[2]) * bias[2]]
    else:
        second, rivals = min(m[1] + bias[1], 1 - null), [m[2] + bias[2]]
    tails = []
    for rival in rivals:
        means, rng = (second + null, second, min(rival, 1)), np.random.default_rng(0)
        counts, sums, _ = plain_simulator.final_totals(design, means, None, sizes, 20_000, rng)
        pulled = counts[:, :2].all(axis=1)
        counts, sums, tie = counts[pulled], sums[pulled], 1e-9
        if method == "envelope":
            alike = np.where(2 * w > n, counts - sums == n - w, sums == w)[:, :2].all(axis=1)
            units = np.where(alike, n[:2].min(), n[:2].sum())
            tie = 0.5 / units / np.sqrt((variance(n, w) / n)[:2].sum())
        tails.append(np.mean(statistic(counts, sums) <= statistic(n, w) + tie))
    found = sbi_ray.test(
        log, design, arm="a", reference="b", null=null, method=method, simulations=200_000
    )
    error = np.sqrt(max(tails) * (1 - max(tails)) * (1 / 20_000 + 1 / 200_000))
    assert found.lower_tail == pytest.approx(max(tails), abs=4 * error)


@pytest.mark.parametrize(
    "design", [{"policy": "explore_then_commit"}, {"policy": "greedy", "clip_decay": 0.7}]
)
@pytest.mark.parametrize("sizes", [90, [30, 20, 40]], ids=["per unit", "batches"])
@pytest.mark.parametrize(("scale", "shift"), [(1000, 0), (1, 1e9), (1e-30, 0)])
def test_envelope_moves_with_the_outcomes(design, sizes, scale, shift):
    log = plain_log(design | {"explore_units": 45}, (0, 0.2, 0.1), (1, 1.5, 1), sizes, seed=5)
    moved = log.assign(outcome=log.outcome * scale + shift)
    before, after = (sbi_ray.analyze(frame, design, reference="c") for frame in (log, moved))
    for old, new in zip(before, after, strict=True):
        offset = 0 if old.reference else shift
        back = [(value - offset) / scale for value in (new.lower, new.estimate, new.upper)]
        # The random numbers are the same, so only rounding differs.
        tolerance = 1e-3 * (old.upper - old.lower)
        assert back == pytest.approx([old.lower, old.estimate, old.upper], abs=tolerance)

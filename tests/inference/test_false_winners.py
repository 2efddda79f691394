"""Lost units, one large order and an arm of zeros, through `analyze`, `run` and the report."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbi_ray
from tests.support.disturbed import run_here
from tests.support.experiments import one_batch

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sbi_ray.ResultWarning")]
METHODS = ["envelope", "batched_ols"]


def unit_rows(**arms):
    return pd.concat(
        pd.DataFrame({"batch": np.arange(len(values)) % 4, "arm": arm, "revenue": values})
        for arm, values in arms.items()
    ).reset_index(drop=True)


def orders(count, *large, units=3000):
    """`count` orders of 20 to 40, the large ones, and zeros."""
    return np.r_[20.0 + np.arange(count) * 8 % 21, large, np.zeros(units - count - len(large))]


def analysed(log, design="uniform", **options):
    return sbi_ray.analyze(log, design, **{"reference": "a", "simulations": 2000} | options)


def verdict(result):
    return next(result.verdicts().itertuples())


def codes(result):
    return {code for row in result for code in row.warning_codes}


LOGS = {
    "sound": one_batch(a=(3000, 10_050), b=(3300, 9950)),
    "lost": one_batch(a=(90_000, 300_000), b=(90_000, 295_800)),
    "whale": unit_rows(a=orders(200), b=orders(200, 30_000)),
    "tipped": unit_rows(a=orders(200), b=orders(237, 250)),
    "nothing": unit_rows(a=orders(200), b=orders(0)),
}


def test_a_run_says_what_analyze_does(ray_address, tmp_path):
    for name, log in LOGS.items():
        log.to_csv(tmp_path / f"{name}.csv", index=False)
    (manifest := tmp_path / "manifest.toml").write_text(
        '[[experiments]]\nlog = "*.csv"\ndesign = "uniform"\nreference = "a"\nsimulations = 2000\n'
    )
    run_here(manifest, tmp_path / "out", ray_address)
    stored = sbi_ray.load(tmp_path / "out")
    texts = dict(stored.verdicts()[["experiment", "text"]].to_numpy())
    for name in LOGS:
        direct = analysed(tmp_path / f"{name}.csv")
        assert [row for row in stored if row.experiment == name] == list(direct)
    assert texts["sound"].startswith("b wins")
    assert texts["lost"].startswith("In doubt (sample ratio mismatch")
    assert texts["whale"].startswith("No clear winner")
    assert texts["tipped"].startswith("In doubt (one unit decides): b wins")
    assert texts["nothing"].startswith("a, the reference, wins")
    assert "b is worse than a: -100.0%" in texts["nothing"]


def test_only_a_sound_winner_is_green_and_only_checks_that_ran_are_listed():
    def page(log, design="uniform"):
        return analysed(log, design).to_html().split("</style>")[-1]

    sound, lost = page(LOGS["sound"]), page(LOGS["lost"])
    for green in ('class="verdict win"', 'class="better"', "✓"):
        assert green in sound
        assert green not in lost
    passed = "no sample ratio mismatch; the assignments fit the design; no arm is short of units."
    assert f"Checks passed: {passed}" in sound
    assert "Checks passed: no arm is short of units." in lost
    assert "Checks passed: no arm is short of units." in page(LOGS["whale"], None)
    assert "no outlying unit decides." in page(LOGS["nothing"])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("whales", [1, 2, 3])
@pytest.mark.parametrize("price", [1, 0.5])  # at 0.5 the arms' amounts are not pooled
def test_a_few_large_orders_get_welchs_p_value(sign, whales, price):
    a, b = sign * orders(200), sign * orders(round(200 / price), *[90_000] * whales) * price
    result = analysed(unit_rows(a=a, b=b), None)
    assert result[-1].p_value == pytest.approx(stats.ttest_ind(a, b, equal_var=False)[1], abs=0.01)
    assert verdict(result).state == "undecided"
    if whales == 1:
        assert f"with the outcome {sign * 90_000 * price:,.0f}," in " ".join(result[-1].warnings)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("reference", ["a", "b"])
@pytest.mark.parametrize(("count", "decides"), [(237, True), (270, False)])
def test_a_winner_is_in_doubt_if_it_vanishes_without_one_unit(method, reference, count, decides):
    options = {"method": method, "reference": reference, "simulations": 20_000}
    result = analysed(unit_rows(a=orders(200), b=orders(count, 250)), **options)
    without = analysed(unit_rows(a=orders(200), b=orders(count)), **options)
    assert verdict(result).arm == "b"
    assert (verdict(without).state == "undecided") == decides == verdict(result).in_doubt
    texts = " ".join(text for row in result for text in row.warnings)
    assert ("with the outcome 250, decides" in texts) == decides


def test_where_lower_is_better_the_rivals_largest_unit_decides():
    result = analysed(LOGS["tipped"], {"policy": "uniform", "lower_is_better": True})
    assert verdict(result).text.startswith("In doubt (one unit decides): a, the reference, wins")


def test_a_narrow_win_without_an_outlier_is_not_in_doubt():
    noise = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    found = verdict(analysed(unit_rows(a=noise, b=noise + 0.142), method="batched_ols"))
    assert (found.state, found.in_doubt) == ("winner", False)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("a", "b"),
    [
        (orders(0), orders(200)),
        (orders(200), orders(0)),
        (-orders(200), orders(0)),
        (orders(3000), orders(0) + 25),
    ],
)
def test_an_arm_of_equal_outcomes_gets_its_difference(method, a, b):
    result = analysed(unit_rows(a=a, b=b), method=method, simulations=20_000)
    first, second, difference = result
    error = np.hypot(stats.sem(a), stats.sem(b))
    assert difference.estimate == pytest.approx(second.estimate - first.estimate)
    assert difference.estimate == pytest.approx(b.mean() - a.mean())
    # Welch's interval allows nothing for unseen outcomes, and so is the least that will do.
    assert 0.98 < (difference.upper - difference.lower) / (2 * 1.96 * error) < 1.25
    assert codes(result) == {"spread_assumed"}


@pytest.mark.parametrize("method", METHODS)
def test_an_arm_of_zeros_may_have_missed_three_orders(method):
    zeros = analysed(LOGS["nothing"], method=method, arm="b")[0]
    assert zeros.lower == 0
    assert zeros.upper >= stats.chi2.isf(0.05, 2) / 2 * 30 / 3000  # Poisson's exact bound


@pytest.mark.parametrize("options", [{}, {"covariate": "before"}, {"method": "batched_ols"}])
def test_two_arms_of_zeros_do_not_differ(options):
    log = unit_rows(a=orders(0), b=orders(0), c=orders(200))
    log["before"] = np.random.default_rng(0).normal(size=len(log))
    result = analysed(log, arm="b", columns={"outcome": "revenue"}, **options)
    assert result[-1].p_value > 0.5


@pytest.mark.parametrize("method", METHODS)
def test_a_guardrail_that_rose_from_zero_got_worse(method):
    log = one_batch(a=(500, 5000), b=(650, 5000))
    log["crashes_sum"], log["crashes_sum_squares"] = [0, 1000], [0, 2000]
    result = analysed(log, method=method, metric="crashes", lower_is_better="crashes")
    assert "but it makes crashes worse" in verdict(result).text
    assert not verdict(result).in_doubt
    assert (result[-1].lower, result[-1].upper) == pytest.approx((0.183, 0.217), abs=0.002)

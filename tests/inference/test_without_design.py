"""Analysis when the design is unknown, and by logged probabilities."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies.outside_rules import RULES, batched_log, contextual_log, unit_log

import sbi_ray
from tests.support.commands import rows
from tests.support.commands import sbi_ray as command
from tests.support.experiments import one_batch, plain_log

pytestmark = pytest.mark.slow

WEEKENDS = np.where(np.arange(14) % 7 < 2, 0.6, 1.0)
RATES = np.outer(WEEKENDS, [0.05, 0.06, 0.05])
CONTEXTS = np.array([[0.30, 0.36, 0.30], [0.12, 0.08, 0.08], [0.18, 0.16, 0.22]])
PAIR = {"arm": "0", "reference": "1", "confidence_level": 0.9}


def said(rows):
    return " ".join(warning for row in rows for warning in row.warnings)


def log_of(rule="momentum", seed=0):
    return batched_log(RULES[rule], RATES, 5000, np.random.default_rng(seed))


def misses(make, rates, count, **options):
    """By method, for the mean and for the difference."""
    means, found = rates.reshape(-1, 3).mean(axis=0), {}
    for seed in range(count):
        for row in sbi_ray.analyze(make(np.random.default_rng(seed)), **PAIR, **options):
            truth = means[0] - means[1] * bool(row.reference)
            missed = not row.lower <= truth <= row.upper
            found.setdefault(row.method, [0, 0])[bool(row.reference)] += missed
    return found


@pytest.mark.parametrize(
    ("make", "rates"),
    [
        (lambda rng: batched_log(RULES["by hand"], RATES, 5000, rng), RATES),
        (lambda rng: unit_log(8 * RATES, 100, rng), 8 * RATES),
    ],
    ids=["batches", "single units"],
)
def test_the_level_holds_under_drift_and_a_rule_that_no_design_states(make, rates):
    assert max(misses(make, rates, 120)["batched_ols"]) <= stats.binom.isf(0.001, 120, 0.1)


def test_weighting_undoes_a_contextual_bandits_confounding():
    rates = np.tile(CONTEXTS, (6, 1, 1))
    found = misses(
        lambda rng: contextual_log(rates, np.full(rates.shape[:2], 1 / 3), 2000, 0.1, rng),
        rates,
        80,
        method="envelope,aipw_constant,wald",
    )
    most = stats.binom.isf(0.001, 80, 0.1)
    assert max(*found["batched_ols"], *found["aipw_constant"]) <= most < min(found["wald"])


def test_a_weighted_mean_is_hajeks_and_a_declared_design_gives_way():
    log = contextual_log(
        np.tile(CONTEXTS, (3, 1, 1)), np.full((3, 3), 1 / 3), 5000, 0.1, np.random.default_rng(0)
    )
    own = log[log.arm == 0].assign(weight=lambda rows: 1 / rows.propensity)
    means = (own.weight * own.outcome).groupby(own.batch).sum() / own.groupby("batch").weight.sum()
    gaps = (
        own.weight
        * (own.outcome - own.batch.map(means))
        / own.groupby("batch").weight.transform("sum")
    )
    (row,) = sbi_ray.analyze(log, {"policy": "thompson"}, arm="0")
    assert (row.method, row.estimate) == ("batched_ols", pytest.approx(means.mean()))
    assert row.upper - row.lower == pytest.approx(2 * 1.96 * np.sqrt((gaps**2).sum()) / 3, rel=0.05)
    assert "declared design was not used" in said([row])


def test_aipw_from_logged_probabilities_is_aipw_from_the_design():
    design = {"policy": "greedy", "uniform_mix": 0.3}
    log = plain_log(design, (0.3, 0.6), None, [400] * 4, seed=0)
    log["propensity"] = np.where(log.batch == 0, 0.5, np.where(log.arm == "b", 0.85, 0.15))
    options = {"method": "aipw_constant", "reference": "a"}
    logged = sbi_ray.analyze(log, **options)
    for found, expected in zip(
        logged, sbi_ray.analyze(log.drop(columns="propensity"), design, **options), strict=True
    ):
        assert (found.lower, found.upper) == pytest.approx((expected.lower, expected.upper))


@pytest.mark.parametrize("successes", [0, 2, 40])
def test_a_single_batch_gets_nearly_wilsons_interval_and_a_caution(successes):
    (row,) = sbi_ray.analyze(one_batch(a=(successes, 500), b=(9, 300)), arm="a")
    inner, outer = (
        stats.binomtest(successes, 500).proportion_ci(method=name)
        for name in ("wilson", "wilsoncc")
    )
    assert outer.low <= row.lower <= inner.low + 1e-12
    assert inner.high <= row.upper <= outer.high
    assert "single batch" in said([row])


def test_a_test_agrees_with_its_interval():
    _, row = sbi_ray.analyze(log := log_of(), **PAIR)
    assert sbi_ray.test(log, null=row.upper, **PAIR).p_value == pytest.approx(0.1, abs=1e-6)
    assert sbi_ray.test(log, null=0, **PAIR).p_value == row.p_value


def test_an_arm_that_stops_getting_units_is_warned_of():
    kept, dropped = (
        said(sbi_ray.analyze(log_of(rule))) for rule in ("two leaders", "drops an arm")
    )
    assert ("got no units" in kept, "got no units" in dropped) == (False, True)


def test_the_gain_from_knowing_the_design_is_about_what_it_turns_out_to_be():
    design = {"policy": "thompson", "uniform_mix": 0.01}
    log = plain_log(design, (0.3, 0.4), None, [2000] * 8, seed=0)
    without, known = (
        sbi_ray.analyze(log, one, reference="a", drift="adjust")[-1] for one in (None, design)
    )
    promised = int(said([without]).split("about ")[1].split("%")[0]) / 100
    assert 1 - (known.upper - known.lower) / (without.upper - without.lower) == pytest.approx(
        promised, abs=0.08
    )


@pytest.mark.parametrize(
    ("log", "design", "options", "message"),
    [
        (
            one_batch(a=(1, 5), b=(2, 5)).drop(columns="batch"),
            None,
            {},
            "neither batches nor times",
        ),
        (pd.DataFrame({"arm": list("abab"), "outcome": [0, 1, 1, 0]}), None, {}, "neither batches"),
        (one_batch(a=(1, 5), b=(2, 5)), None, {"method": "optimism"}, "give --design"),
        (
            one_batch(a=(1, 5), b=(2, 5)),
            {"policy": "unknown", "floor": 0.1},
            {},
            "floor has no use",
        ),
    ],
)
def test_what_cannot_be_done_without_the_design_is_explained(log, design, options, message):
    with pytest.raises(sbi_ray.InputError, match=message):
        sbi_ray.analyze(log, design, **options)


def test_numbered_units_are_in_order_but_a_snapshot_of_totals_is_not():
    units = pd.DataFrame({"time": range(90), "arm": list("abc") * 30, "outcome": [0, 1] * 45})
    assert sbi_ray.analyze(units)[0].status == "ok"
    times = ["2014-11-20 06:43:10", "2014-11-20 06:44:17"]
    snapshot = one_batch(a=(1, 50), b=(2, 50)).drop(columns="batch").assign(created_at=times)
    with pytest.raises(sbi_ray.InputError, match="neither batches nor times"):
        sbi_ray.analyze(snapshot)


def test_analyze_and_run_agree_with_no_design_and_the_run_audits(tmp_path, ray_address):
    log_of().to_csv(log := tmp_path / "log.csv", index=False)
    manifest = tmp_path / "manifest.toml"
    manifest.write_text('[[experiments]]\nlog = "log.csv"\nreference = "1"\ninterim = true')
    expected = rows(
        "analyze", log, "--reference", "1", "--interim", "--report", tmp_path / "r.html"
    )
    assert rows("run", manifest, "--out", tmp_path / "out", "--address", ray_address) == expected
    assert {row["method"] for row in expected} == {"batched_ols"}
    assert [row["sequence_lower"] < row["lower"] for row in expected[3:]] == [True] * 2
    assert "an unknown rule" in (tmp_path / "r.html").read_text()
    command("audit", tmp_path / "out")

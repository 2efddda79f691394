"""Each segment's rows, and the test of whether their effects differ."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies.after_verdict import SEGMENTS

import sbi_ray
from tests.support import commands
from tests.support.log_files import refused

pytestmark = pytest.mark.slow

THOMPSON = {"policy": "thompson", "uniform_mix": 0.3}


def units(size=30_000, seed=0, lifts=(0, 0, 0)):
    """An even split over ten days, with a lift for each device."""
    rng = np.random.default_rng(seed)
    device, arm = rng.choice(3, size, p=[0.5, 0.3, 0.2]), rng.integers(0, 2, size)
    bought = rng.random(size) < (0.1 + 0.05 * device) * (1 + arm * np.take(lifts, device))
    columns = {"day": rng.integers(1, 11, size), "arm": np.take(["control", "b"], arm)}
    columns |= {
        "device": np.take(["phone", "desktop", "<tablet>"], device),
        "converted": bought * 1,
    }
    return pd.DataFrame(columns | {"spend": bought * rng.gamma(2, 20, size)})


def totals(log):
    return (
        log.groupby(["day", "arm", "device"])
        .converted.agg(trials="size", successes="sum")
        .reset_index()
    )


def analyze(log, design="uniform", **options):
    return sbi_ray.analyze(log, design, **{"reference": "control", "by": "device"} | options)


def numbers(rows):
    return np.array(
        [(row.n, row.estimate, row.lower, row.upper, row.lift_lower) for row in rows], float
    )


@pytest.mark.parametrize(
    ("log", "design", "options"),
    [
        (units(), "uniform", {"metric": "spend"}),
        (units(), None, {"metric": "spend", "matures_after": 3}),
        (units().drop(columns="day"), "uniform", {}),
        (totals(units()), None, {"interim": True}),
    ],
)
def test_a_segments_rows_are_those_of_its_own_log_and_the_wholes_do_not_change(
    log, design, options
):
    result = analyze(log, design, **options)
    plain = analyze(log, design, by=None, **options)
    assert result[: len(plain)] == list(plain)
    assert {row.segment for row in result} == {
        None,
        "device=phone",
        "device=desktop",
        "device=<tablet>",
    }
    for device, rows in log.groupby("device"):
        alone = analyze(rows, design, by=None, method="batched_ols", **options)
        found = [row for row in result if row.segment == f"device={device}"]
        np.testing.assert_allclose(numbers(found), numbers(alone), 1e-9)
        assert {(row.could_be_best, row.winner_lower, row.earned) for row in found} == {(None,) * 3}


def test_unit_rows_files_totals_running_totals_and_rollups_agree(tmp_path):
    log = units(lifts=(0.3, 0, 0))
    expected, summed = analyze(log, None), totals(log)
    for device, rows in log.groupby("device"):
        rows.to_csv(tmp_path / f"{len(device)}.csv", index=False)
    running = summed.assign(**summed.groupby(["arm", "device"])[["trials", "successes"]].cumsum())
    rollup = summed.groupby(["day", "arm"])[["trials", "successes"]].sum().reset_index()
    others = [(tmp_path, {"name": "x"}), (summed, {}), (running, {"cumulative": True})]
    for other, options in (*others, (pd.concat([summed, rollup.assign(device="All")]), {})):
        found = analyze(other, None, **options)
        np.testing.assert_allclose(numbers(found), numbers(expected), 1e-7)
        assert found[-1].segments_p_value == pytest.approx(expected[-1].segments_p_value, 1e-4)


def test_a_bandits_segment_is_not_resimulated():
    log, _ = SEGMENTS[-1].log(0)
    result = analyze(log, THOMPSON, reference="0")
    assert {(bool(row.segment), row.method) for row in result} == {
        (False, "envelope"),
        (True, "batched_ols"),
    }
    filtered = sbi_ray.analyze(log, THOMPSON, where="device=1", method="batched_ols")[0]
    assert "--by device" in filtered.warnings[filtered.warning_codes.index("segment_filtered")]
    assert "filter_unmatched" not in filtered.warning_codes


def test_the_test_is_cochrans_on_whichever_scale_is_kinder():
    result = analyze(log := units(400_000, lifts=(0.06, 0, 0.02)))
    cells = log.groupby(["arm", "device"]).converted.agg(["mean", "size"])
    (b, b_n), (a, a_n) = (cells.loc[arm].to_numpy().T for arm in ("b", "control"))
    scales = [
        (b - a, b * (1 - b) / b_n + a * (1 - a) / a_n),
        (np.log(b / a), (1 - b) / b / b_n + (1 - a) / a / a_n),
    ]
    least = min(((x - np.average(x, weights=1 / v)) ** 2 / v).sum() for x, v in scales)
    assert stats.chi2.isf(result[-1].segments_p_value, 2) == pytest.approx(least, rel=0.03)


def test_the_verdict_names_only_a_segment_that_stands_out():
    result = analyze(units(60_000, lifts=(0, 0.4, 0)))
    assert [row.segment for row in result if row.stands_out][-2:].count("device=desktop") == 1
    assert "The effect of b differs by device: " in result.verdicts().text[0]
    assert "with device=desktop" in result.verdicts().text[0]
    assert "device" not in analyze(units(lifts=(0.2, 0.2, 0.2))).verdicts().text[0]


def test_segments_cover_and_are_seldom_mentioned_while_their_shares_move():
    held, mentioned = [], []
    for seed in range(60):
        log, truths = SEGMENTS[0].log(seed)
        result = analyze(log, None, reference="0", confidence_level=0.9)
        rows = [row for row in result if row.segment and row.reference and row.arm == "1"]
        held += [row.lower <= truth <= row.upper for row, truth in zip(rows, truths, strict=True)]
        mentioned.append(any(row.stands_out for row in result))
        assert not any("segment_changed" in row.warning_codes for row in result)
    assert np.mean(held) > 0.9 - 3 * np.sqrt(0.09 / len(held))
    assert np.mean(mentioned) < 0.1 + 3 * np.sqrt(0.09 / len(mentioned))


@pytest.mark.parametrize(
    "timing", [{}, {"day": None}, {"day": None, "ts": 1_772_409_600 + 30 * np.arange(30_000)}]
)
def test_a_segment_that_the_arm_changes_is_warned_of_and_not_compared(timing):
    log = units().assign(**timing).dropna(axis=1)
    log.loc[(log.arm == "b") & (log.converted == 1) & (log.device == "phone"), "device"] = "desktop"
    result = analyze(log)
    assert {bool(row.segment) == ("segment_changed" in row.warning_codes) for row in result} == {
        True
    }
    assert {(row.stands_out, row.segments_p_value) for row in result} == {(None, None)}
    assert not result.verdicts().in_doubt[0]
    assert "The arms differ in their mix of device" in result.verdicts().text[0]


def test_a_tiny_segment_gets_what_can_be_said_and_spoils_nothing():
    log = units()
    log.loc[log.index[log.arm == "b"][:1], "device"] = None
    result = analyze(log, metric="spend")
    assert [row.status for row in result if row.segment == "device="][:3] == [
        "ok",
        "never_pulled",
        "never_pulled",
    ]
    assert result[-1].segments_p_value is not None
    assert not result.verdicts().in_doubt[0]


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (units(500).assign(device=np.arange(500)), {}, "too many values"),
        (totals(units().assign(device=np.arange(30_000) % 40)), {}, "too many values"),
        (units(500), {"by": "devise"}, "Did you mean 'device'?"),
        (units(500), {"by": "arm"}, "which gives the arms"),
        (units(500), {"cluster": "spend"}, "cannot be used with --cluster"),
    ],
)
def test_a_column_that_cannot_give_segments_is_refused(log, options, message):
    with refused(message):
        analyze(log, **options)


def test_the_terminal_and_the_report_show_the_segments(tmp_path):
    units(lifts=(0, 0.5, 0)).to_csv(log := tmp_path / "log.csv", index=False)
    options = [
        "--design=uniform",
        "--reference=control",
        "--by=device",
        "--report",
        tmp_path / "r.html",
    ]
    printed = commands.sbi_ray("analyze", log, *options).stdout
    assert "converted by device (batched_ols)" in printed
    assert "differ between segments? p < 0.001" in " ".join(printed.split())
    page = (tmp_path / "r.html").read_text()
    forest = page.split('<section class="segments">')[1].split("</section>")[0]
    assert forest.count('<line class="bar"') == 3
    assert "device=&lt;tablet&gt;" in forest
    assert "<tablet>" not in page

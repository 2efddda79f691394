"""Logs read as plain arithmetic on their rows says they should."""

import io
import pickle
import statistics
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sbi_ray.logs import LogFile, limits, read_experiments, reduce_source
from sbi_ray.logs.combining import experiment_makers
from sbi_ray.logs.sources import delimited, opening


def csv(text, name="log.csv"):
    return LogFile(name, lambda: io.BytesIO(text.encode()))


def read(text, **options):
    (experiment,) = read_experiments([csv(text)], **options)
    return experiment


def parquet(frame):
    return LogFile("log.parquet", lambda: io.BytesIO(frame.to_parquet()))


FORMATS = {
    "csv": lambda frame: csv(frame.to_csv(index=False)),
    "parquet": parquet,
    "frame": lambda frame: frame,
    "table": pa.Table.from_pandas,
}


@pytest.fixture(params=FORMATS)
def write(request, monkeypatch):
    """Each format, in chunks small enough that a short log spans many."""
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 4096)
    monkeypatch.setattr(opening, "CHUNK_ROWS", 170)
    return FORMATS[request.param]


def units(size=1500, shift=0.0):
    random = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "experiment": random.choice(["y", "x"], size),
            "batch": random.integers(8, 12, size),
            "arm": random.choice(["b", "c", "a"], size),
            "outcome": shift + random.normal(size=size),
        }
    )


@pytest.mark.parametrize("shift", [0, 1e9])
def test_unit_rows_against_exact_arithmetic(write, shift):
    frame = units(shift=shift)
    x, y = read_experiments([write(frame[:900]), write(frame[900:])])
    for (name, batch, arm), outcomes in frame.groupby(["experiment", "batch", "arm"]).outcome:
        experiment, cell = {"x": x, "y": y}[name], (batch - 8, "abc".index(arm))
        deviations = statistics.pvariance(outcomes) * len(outcomes)
        assert experiment.counts[cell] == len(outcomes)
        assert experiment.reward.sums[cell] == pytest.approx(sum(outcomes), rel=1e-12)
        assert experiment.reward.squared_deviations[cell] == pytest.approx(deviations, rel=1e-12)
    assert (x.name, x.arms, x.reward.binary, x.per_unit) == ("x", ("a", "b", "c"), False, False)


@pytest.mark.parametrize("value", [0.1, 1e9 + 0.1])
def test_constant_outcomes_have_no_deviation(write, value):
    for experiment in read_experiments([write(units().assign(outcome=value))]):
        assert not experiment.reward.squared_deviations.any()


def test_boolean_outcomes_give_exact_binary_totals(write):
    frame = units().assign(experiment="x", outcome=lambda f: f.outcome > 0.5)
    (experiment,) = read_experiments([write(frame)])
    n, w = (frame.groupby(["batch", "arm"]).outcome.agg(how).unstack() for how in ("size", "sum"))
    assert experiment.reward.binary
    assert_array_equal(experiment.reward.sums, w)
    assert_array_equal(experiment.reward.squared_deviations, w * (n - w) / n)


def test_long_logs_without_batches_merge_into_runs(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_RUNS", 100)
    frame = units().drop(columns="batch")
    for experiment in read_experiments([write(frame)]):
        rows = frame[frame.experiment == experiment.name].reset_index()
        assert 400 < len(rows) <= 800
        runs = rows.groupby([rows.index // 8, "arm"]).outcome
        assert experiment.per_unit
        assert_array_equal(experiment.counts, runs.size().unstack(fill_value=0))
        assert_allclose(experiment.reward.sums, runs.sum().unstack(fill_value=0), atol=1e-12)


def test_runs_double_only_past_each_limit():
    lengths = limits.run_length([250_000, 250_001, 10**7, 20_000, 20_001], [2, 2, 2, 100, 100])
    assert lengths.tolist() == [1, 32, 2048, 1, 4]


def test_units_without_batches_follow_the_order_of_files_and_rows():
    files = [csv("arm,outcome\nb,1\na,2\n", "in/first.csv"), csv("arm,outcome\n")]
    files.append(csv("outcome,arm\n3,b\n"))
    partials = [pickle.loads(pickle.dumps(reduce_source(file))) for file in files]
    (experiment,) = (make() for make in experiment_makers(partials).values())
    assert experiment.name == "first"
    assert experiment.reward.sums.tolist() == [[0, 1], [2, 0], [0, 3]]


def test_partials_do_not_grow_with_units():
    small, large = (reduce_source(units(size)) for size in (1000, 50_000))
    assert len(pickle.dumps(small.cells)) == len(pickle.dumps(large.cells))
    # A histogram gains bins only as rarer sizes turn up.
    assert len(large.bins.counts) < 2000


def test_names_stay_as_typed():
    experiment = read('\ufeffExperiment, Arm ,outcome\n01,007,1\n01,NA,0\n\n01,"7,\n8",1\n')
    assert (experiment.name, experiment.arms) == ("01", ("007", "7,\n8", "NA"))


def test_declared_arms_fix_the_columns():
    experiment = read("arm,trials,successes\na,5,1\nb,7,2\n", arms=["b", "new", "a"], name="mine")
    assert (experiment.name, experiment.per_unit) == ("mine", False)
    assert experiment.counts.tolist() == [[7, 0, 5]]


def test_segments_add_up_and_empty_batches_go():
    experiment = read("batch,arm,trials,successes\n3,a,5,1\n2,a,0,\n3,a,6.0,1\n1,a,4,4\n1,b,0,0\n")
    assert experiment.counts.tolist() == [[4, 0], [11, 0]]
    assert experiment.reward.sums.tolist() == [[4, 0], [2, 0]]


@pytest.mark.parametrize(
    "outcomes", [[0, 1, 1], [1, 2, 6], [2.5, 2.5], [9.99], [1e4 + 0.1, 1e4 + 1.3, 1e4 - 2]]
)
def test_every_form_of_totals_matches_unit_rows(outcomes):
    frame = pd.DataFrame({"batch": 1, "arm": "a", "outcome": outcomes})
    (expected,) = read_experiments([frame])
    groups = frame.groupby(["batch", "arm"]).outcome
    sums = groups.agg(n="size", sum="sum", sum_squares=lambda x: (x**2).sum())
    for totals in (sums, groups.agg(n="size", mean="mean", sd="std")):
        for source in (totals, csv(totals.to_csv())):
            (experiment,) = read_experiments([source])
            assert experiment.reward.binary == expected.reward.binary
            assert_allclose(experiment.reward.sums, expected.reward.sums)
            assert_allclose(
                experiment.reward.squared_deviations, expected.reward.squared_deviations
            )


def test_a_small_constant_arm_is_not_taken_for_lost_variance():
    experiment = read("arm,n,sum,sum_squares\na,2,19.98,199.6002\nb,3,6,14\n")
    assert experiment.reward.squared_deviations.tolist() == [[0, 2]]


@pytest.mark.parametrize(
    "batches",
    [
        ["-1", "2", "2.5", "10"],
        ["9007199254740992", "9007199254740993"],
        ["wave 2", "wave 10"],
        ["2025-W9", "2025-W10"],
        ["2024-12", "2025-01"],
        ["2024-12-31", "2025-01-01T00:00:01", "2025-01-01 09:00"],
        ["2025-01-01T12:00+05:00", "2025-01-01T08:00Z"],
        pd.to_datetime([1, 2], utc=True).tz_convert("Asia/Tokyo"),
        pd.period_range("2024-12", periods=3, freq="M"),
        pd.date_range("2024-12-31", periods=3).date,
    ],
)
def test_batches_are_ordered_by_value(batches):
    frame = pd.DataFrame({"batch": batches, "arm": "a", "outcome": range(len(batches))})[::-1]
    for source in (frame, csv(frame.to_csv())):
        assert read_experiments([source])[0].reward.sums.ravel().tolist() == list(
            range(len(batches))
        )


def test_parquet_that_cannot_seek():
    class Download(io.BytesIO):
        def seekable(self):
            return False

        def seek(self, *_):
            raise io.UnsupportedOperation("seek")

    file = LogFile("part-0", lambda: Download(units(40).to_parquet()))
    assert sum(experiment.horizon for experiment in read_experiments([file])) == 40


def test_files_are_read_without_pandas_or_ray(tmp_path):
    units(50).to_parquet(tmp_path / "a.parquet")
    (tmp_path / "b.csv").write_text("arm,n,mean,sd\na,1, 2,\n\n")
    (tmp_path / "c.csv").write_text(
        "Log\nday;arm;n;clicks\n31.1.25;a;1.234;5,0\n \nTotal;;1.234;5\n"
    )
    (tmp_path / "d.csv").write_text("time,arm,outcome\n2025-01-31T08:00Z,a,yes\n")
    (tmp_path / "e.csv").write_text("time,arm,outcome\n1/31/2025 8:00 AM,a,0.5\n")
    script = (
        "import sys, pathlib, sbi_ray.logs\n"
        "for path in pathlib.Path(sys.argv[1]).iterdir(): sbi_ray.logs.read_experiments([path])\n"
        "print({'pandas', 'ray'} & set(sys.modules))"
    )
    root = Path(__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path], cwd=root) == b"set()\n"

"""Any experiment, written in any format, reads back the same."""

import io

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sbi_ray.experiment import Experiment
from sbi_ray.logs import LogFile, limits, read_experiments
from sbi_ray.logs.writing import to_table

names = st.sampled_from(["007", "NA", "1.0"]) | st.text('aé ,"\n=', min_size=1).filter(str.strip)


@st.composite
def experiments(draw):
    arms = tuple(draw(st.lists(names, min_size=1, max_size=4, unique=True)))
    binary, per_unit = draw(st.booleans()), draw(st.booleans())
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    largest = 1 if per_unit else draw(st.sampled_from([3, 10**10]))
    sizes = random.integers(1, largest + 1, draw(st.integers(1, 12)))
    counts = random.multinomial(sizes, np.full(len(arms), 1 / len(arms)))
    if binary:
        sums = random.binomial(counts, 0.3).astype(float)
        deviations = sums * (counts - sums) / np.maximum(counts, 1)
    else:
        sums = counts * random.normal(draw(st.sampled_from([0, -1e9])), size=counts.shape)
        deviations = np.maximum(counts - 1, 0) * random.exponential(size=counts.shape)
    return Experiment(draw(names), arms, counts, sums, deviations, binary, per_unit)


def as_file(write, table):
    buffer = io.BytesIO()
    write(table, buffer)
    return LogFile("log", lambda: io.BytesIO(buffer.getvalue()))


def assert_same(found, expected):
    for field in ("name", "arms", "binary", "per_unit"):
        assert getattr(found, field) == getattr(expected, field)
    tolerance = 0 if expected.binary else 1e-12
    assert_array_equal(found.counts, expected.counts)
    assert_allclose(found.sums, expected.sums, rtol=tolerance)
    assert_allclose(found.squared_deviations, expected.squared_deviations, rtol=tolerance)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(experiments())
def test_round_trip(experiment):
    table = to_table(experiment)
    if not experiment.per_unit:
        table = table.take(np.random.default_rng(0).permutation(len(table)))
    files = [
        as_file(write, table) for write in (pyarrow.csv.write_csv, pyarrow.parquet.write_table)
    ]
    for source in (table, table.to_pandas(), *files):
        (found,) = read_experiments([source], arms=experiment.arms)
        assert_same(found, experiment)


@pytest.mark.parametrize("binary", [True, False])
def test_round_trip_of_merged_runs(binary, monkeypatch):
    monkeypatch.setattr(limits, "MAX_RUNS", 20)
    random = np.random.default_rng(0)
    outcomes = random.random(150)
    log = {"arm": random.choice(["a", "b"], 150), "outcome": outcomes > 0.5 if binary else outcomes}
    (experiment,) = read_experiments([pyarrow.table(log)])
    assert experiment.period_sizes[0] == 8
    assert_same(read_experiments([to_table(experiment)])[0], experiment)

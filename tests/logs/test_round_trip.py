"""Any experiment, written in any supported form, reads back the same."""

import csv
import gzip
import io
import json
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import openpyxl
import pyarrow.csv
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sbi_ray.core.experiment import Experiment, Metric
from sbi_ray.logs import LogFile, ReadOptions, limits, read_experiments
from sbi_ray.logs.writing import to_table

typed = st.text('aé ,;"\n=', min_size=1).map(str.strip).filter(bool)
names = st.sampled_from(["007", "NA", "None", "1.0", "treatment"]) | typed
SYNONYMS = {
    "experiment": ["experiment", "Experiment ID"],
    "arm": ["arm", "Variant", "variation_id", "TREATMENT"],
    "batch": ["batch", "Wave", "period", " date "],
    "outcome": ["outcome", "Reward"],
    "trials": ["trials", "Impressions", "visitors"],
    "successes": ["successes", "Clicks", "conversions"],
    "sd": ["sd", "Std Dev"],
}
START = datetime(2024, 12, 25, tzinfo=UTC)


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
    return Experiment(draw(names), arms, counts, Metric("", sums, deviations, binary), per_unit)


def as_file(write, table):
    buffer = io.BytesIO()
    write(table, buffer)
    return LogFile("log", lambda: io.BytesIO(buffer.getvalue()))


def assert_same(found, expected):
    for field in ("name", "arms", "per_unit"):
        assert getattr(found, field) == getattr(expected, field)
    assert found.reward.binary == expected.reward.binary
    tolerance = 0 if expected.reward.binary else 1e-12
    assert_array_equal(found.counts, expected.counts)
    assert_allclose(found.reward.sums, expected.reward.sums, rtol=tolerance)
    assert_allclose(
        found.reward.squared_deviations, expected.reward.squared_deviations, rtol=tolerance
    )


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(experiments())
def test_round_trip(experiment):
    table = to_table(experiment)
    if not experiment.per_unit:
        table = table.take(np.random.default_rng(0).permutation(len(table)))
    files = [
        as_file(write, table) for write in (pyarrow.csv.write_csv, pyarrow.parquet.write_table)
    ]
    options = ReadOptions(cumulative=False)
    for source in (table, table.to_pandas(), *files):
        (found,) = read_experiments([source], arms=experiment.arms, options=options)
        assert_same(found, experiment)


def retold(draw, experiment, options):
    """The experiment's rows, with time and totals told in one of the ways that people do."""
    rows = to_table(experiment).to_pylist()
    if experiment.per_unit:
        if draw(st.booleans()):
            return rows
        for second, row in enumerate(rows):
            zone = timezone(timedelta(hours=second % 5 - 2))
            row["timestamp"] = (START + timedelta(seconds=second)).astimezone(zone).isoformat()
        return draw(st.permutations(rows))
    options["cumulative"] = experiment.reward.binary and draw(st.booleans())
    if options["cumulative"]:
        for earlier, row in zip(rows, rows[len(experiment.arms) :], strict=False):
            row.update({key: row[key] + earlier[key] for key in ("trials", "successes")})
    form, needs = draw(
        st.sampled_from(
            [
                ("{0}", {}),
                ("wave {0}", {}),
                ("{1:%Y-%m-%d}", {}),
                ("{1.day} {1:%b %Y}", {}),
                ("{1:%d.%m.%Y}", {"dates": "day-first"}),
                ("{1.month}/{1.day}/{1:%y}", {"dates": "month-first"}),
                ("{1:%Y-%m-%d}T23:{0:02}Z", {"period": "day", "timezone": "Asia/Tokyo"}),
            ]
        )
    )
    options.update(needs)
    for row in rows:
        row["batch"] = form.format(row["batch"], date(2024, 12, 25) + timedelta(row["batch"]))
    if draw(st.booleans()):  # an arm is absent from batches where it has no units
        rows = [row for row, count in zip(rows, experiment.counts.flat, strict=True) if count]
    return draw(st.permutations(rows))


def as_text(draw, header, rows, options):
    delimiter, decimal = draw(st.sampled_from([",.", ";,", "\t.", "\t,", "|."]))
    grouping, counts = draw(st.sampled_from(["", ","])), draw(st.sampled_from(["d", ".1f"]))
    words = draw(st.sampled_from([("0", "1"), ("no", "Yes"), ("FALSE", "TRUE")]))
    options["decimal"] = decimal if grouping else None

    def text(name, value):
        if isinstance(value, str):
            return value
        if name in SYNONYMS["outcome"] and isinstance(value, int):
            return words[value]
        number = format(value, grouping + counts * isinstance(value, int))
        return number if decimal == "." else number.translate(str.maketrans(",.", ".,"))

    lines = [[text(*cell) for cell in zip(header, row, strict=True)] for row in rows]
    if draw(st.booleans()):
        header, lines = ["", *header], [[index, *line] for index, line in enumerate(lines)]
    title = draw(st.sampled_from([[], [["Export, final; of 2025"], []]]))
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter).writerows([*title, header, [], *lines, []])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp850"]))
    options["encoding"] = encoding if encoding == "cp850" else None
    return buffer.getvalue().encode(encoding)


def as_json_lines(draw, header, rows, options):
    return "\n".join(json.dumps(dict(zip(header, row, strict=True))) for row in rows).encode()


def as_workbook(draw, header, rows, options):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in [["Results"], [], header, *rows]:
        book.active.append(row)
    for cell in (cell for row in book.active for cell in row if cell.data_type == "f"):
        cell.data_type = "s"  # a name that begins with =
    book.save(buffer)
    return buffer.getvalue()


@settings(derandomize=True, deadline=None, max_examples=120, database=None)
@given(experiments(), st.data())
def test_any_supported_form_reads_back_the_same(experiment, data):
    options = {}
    rows = retold(data.draw, experiment, options)
    header = [data.draw(st.sampled_from(SYNONYMS.get(key, [key]))) for key in rows[0]]
    write = data.draw(st.sampled_from([as_text, as_text, as_json_lines, as_workbook]))
    content = write(data.draw, header, [list(row.values()) for row in rows], options)
    content = gzip.compress(content) if data.draw(st.booleans()) else content
    source = LogFile("log", lambda: io.BytesIO(content))
    (found,) = read_experiments([source], arms=experiment.arms, options=ReadOptions(**options))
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

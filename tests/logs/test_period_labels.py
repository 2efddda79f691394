"""Periods keep the log's own dates, for the charts."""

import pandas as pd
import pytest

from sbi_ray.logs import ReadOptions, read_experiments

TIMES = ["2025-03-02T23:30Z", "2025-03-01T10:15Z", "2025-03-12T08:00Z"]
PARIS = {"timezone": "Europe/Paris"}


@pytest.mark.parametrize(
    ("column", "options", "expected"),
    [
        ({"batch": ["wave 10", "wave 2", "wave 3"]}, {}, ["wave 2", "wave 3", "wave 10"]),
        (
            {"date": ["13/3/2025", "2/3/2025", "1/4/2025"]},
            {},
            ["2/3/2025", "13/3/2025", "1/4/2025"],
        ),
        ({"time": TIMES}, {}, ["2025-03-01", "2025-03-02", "2025-03-12"]),
        ({"time": TIMES}, {"period": "day"} | PARIS, ["2025-03-01", "2025-03-03", "2025-03-12"]),
        ({"time": TIMES}, {"period": "week"}, ["2025-02-24", "2025-03-10"]),
        ({"time": TIMES}, {"period": "3d"}, ["2025-03-01", "2025-03-12"]),
        (
            {"time": TIMES},
            {"period": "hour"} | PARIS,
            ["2025-03-01 11:00", "2025-03-03 00:00", "2025-03-12 09:00"],
        ),
        ({"time": [1, 2, 3]}, {}, ["1", "2", "3"]),
        ({}, {}, []),
    ],
)
def test_labels_follow_the_periods(column, options, expected):
    log = pd.DataFrame({"arm": ["a", "b", "a"], "outcome": [0, 1, 1]} | column)
    (experiment,) = read_experiments([log], options=ReadOptions(**options))
    assert experiment.period_labels == tuple(enumerate(expected))


def test_a_long_log_keeps_a_selection_from_first_to_last():
    times = pd.date_range("2025-01-01", periods=5000, freq="h")
    (experiment,) = read_experiments([pd.DataFrame({"time": times, "arm": "a", "outcome": 1})])
    assert len(experiment.period_labels) < 100
    assert experiment.period_labels[0] == (0, "2025-01-01")
    assert experiment.period_labels[-1] == (4999, str(times[-1].date()))

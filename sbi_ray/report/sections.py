"""What a report shows of one experiment."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from sbi_ray.core.experiment import Experiment
from sbi_ray.core.interval import Interval
from sbi_ray.inference.baselines.wald import wald
from sbi_ray.inference.estimands import estimand_of
from sbi_ray.inference.fitting.arms import Arms
from sbi_ray.report import recipe
from sbi_ray.report.charts import Axis, allocation_bands, mean_trends, path, time_ticks
from sbi_ray.report.rounding import percent, rounded, target_name
from sbi_ray.report.tables import cells, distinct_warnings, footnote

_MOST_CURVES = 60


class Subject(NamedTuple):
    """An analysed experiment, whether just computed or read from a run."""

    experiment: Experiment
    design: Mapping[str, Any]
    options: Mapping[str, Any]  # the settings
    rows: Sequence[Interval]
    p_values: Mapping[str, Any]  # columns
    command: str = ""  # that reproduces it


def describe(subject: Subject) -> dict[str, Any]:
    """The values for the template of an experiment."""
    experiment, rows = subject.experiment, subject.rows
    arms = Arms.of(experiment, subject.options["family"], lower_is_better=False)
    several_methods = len({row.method for row in rows}) > 1
    kinds = {
        "Each arm's mean": [row for row in rows if row.reference is None],
        f"Differences from {subject.options['reference']}": [
            row for row in rows if row.reference is not None
        ],
    }
    return {
        "name": experiment.name,
        "units": f"{experiment.horizon:,}",
        "arms": len(experiment.arms),
        "reading": experiment.reading,
        "batches": None if experiment.per_unit else len(experiment.counts),
        "policy": subject.design["policy"],
        "family": arms.family.name.replace("_", "-"),
        "level": percent(rows[0].confidence_level),
        "first": rows[0],
        "warnings": distinct_warnings(rows),
        "forests": [_forest(title, own, experiment, arms) for title, own in kinds.items() if own],
        "bands": allocation_bands(experiment),
        "trends": mean_trends(experiment),
        "reward": experiment.reward.name,
        "dates": time_ticks(experiment),
        "unit_ticks": Axis(0, experiment.horizon).ticks(6),
        "footnote": footnote(rows),
        "curves": _curves(subject, several_methods),
        "design": recipe.design_file(subject.design),
        "command": subject.command,
    }


def _naive(row: Interval, experiment: Experiment, arms: Arms) -> tuple[float | None, float | None]:
    """The usual interval, which ignores how units were assigned."""
    if row.lower is None:
        return None, None
    target = estimand_of(experiment.arms, row.arm, row.reference)
    return wald(arms, target, 1 - row.confidence_level).within(*target.bounds(arms.family))[1:3]


def _forest(title: str, rows: list[Interval], experiment: Experiment, arms: Arms) -> dict[str, Any]:
    rows = sorted(rows, key=lambda row: experiment.arms.index(row.arm))  # methods side by side
    spans = [
        {
            "ours": (row.lower, row.upper),
            "naive": _naive(row, experiment, arms),
            "sequence": (row.sequence_lower, row.sequence_upper),
        }
        for row in rows
    ]
    differences = rows[0].reference is not None
    axis = Axis.around(
        [
            *(end for own in spans for span in own.values() for end in span),
            0 if differences else None,
        ]
    )
    lines = [
        shown
        | {
            "arm": row.arm,
            "naive": " to ".join(rounded(end, row) for end in own["naive"] if end is not None),
            "bars": {
                kind: (axis.at(a), axis.at(b))
                for kind, (a, b) in own.items()
                if a is not None and b is not None
            },
            "dot": None if row.estimate is None else axis.at(row.estimate),
        }
        for row, shown, own in zip(rows, cells(rows), spans, strict=True)
    ]
    return {
        "title": title,
        "lines": lines,
        "ticks": axis.ticks(5),
        "zero": axis.at(0) if differences else None,
    }


def _curves(subject: Subject, several_methods: bool) -> list[dict[str, Any]]:
    columns, rows = (
        subject.p_values,
        {(r.method, r.arm, r.reference, r.metric): r for r in subject.rows},
    )
    labels = zip(
        columns["method"], columns["arm"], columns["reference"], columns["metric"], strict=True
    )
    curves: list[dict[str, Any]] = []
    end = 0
    for label, members in groupby(labels):
        start, end, row = end, end + len(list(members)), rows.get(label)
        if row is None:  # a test behind a lift or the winner
            continue
        if len(curves) == _MOST_CURVES:
            break
        nulls, firsts = np.unique(columns["null"][start:end], return_index=True)
        ends = [row.lower, row.upper] if row.status == "ok" else nulls.tolist()
        axis = Axis.around(ends, margin=0.45)
        xs = np.clip(100 * (nulls - axis.low) / (axis.high - axis.low), -999, 999)
        curves.append(
            {
                "title": target_name(row) + f" ({row.method})" * several_methods,
                "path": path(xs, 100 - 100 * columns["p_value"][start:end][firsts]),
                "band": None
                if row.lower is None or row.upper is None
                else (axis.at(row.lower), axis.at(row.upper)),
                "ticks": axis.ticks(6),
            }
        )
    return curves

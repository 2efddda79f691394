"""What a report shows of one experiment."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sbi_ray.core.experiment import Experiment
from sbi_ray.core.interval import Interval
from sbi_ray.inference.baselines.wald import wald
from sbi_ray.inference.model.estimands import estimand_of
from sbi_ray.inference.model.fitting.arms import Arms
from sbi_ray.inference.results.p_values import LABELS
from sbi_ray.inference.results.verdict import verdict_of
from sbi_ray.report import recipe, segments
from sbi_ray.report.causes import passed_checks
from sbi_ray.report.cells import Block, blocks, distinct_warnings, footnote, heading
from sbi_ray.report.charts import (
    Axis,
    allocation_bands,
    mean_trends,
    path,
    period_names,
    time_ticks,
)
from sbi_ray.report.nights import night_chart
from sbi_ray.report.outline import Outline, plain_metrics
from sbi_ray.report.overall import earned_text
from sbi_ray.report.rounding import Scale, percent, target_name
from sbi_ray.report.scorecard import scorecards
from sbi_ray.report.tables import filled
from sbi_ray.report.wording import statement

_MOST_CURVES = 60
# All that a report reads of the p-values.
CURVE_COLUMNS = (*LABELS, "null", "p_value")


class Subject(NamedTuple):
    """An analysed experiment, whether just computed or read from a run."""

    experiment: Experiment
    design: Mapping[str, Any]
    options: Mapping[str, Any]  # the settings
    rows: Sequence[Interval]
    p_values: Mapping[str, Any]  # columns
    command: str = ""  # that reproduces it
    nights: Sequence[Mapping[str, Any]] = ()  # its rows of a run's table of nights


def describe(subject: Subject) -> dict[str, Any]:
    """The values for the template of an experiment."""
    experiment, rows, asked = subject.experiment, subject.rows, subject.options.get("metric", ())
    arms = Arms.of(experiment, subject.options["family"], lower_is_better=False)
    plain_arms = {
        name: arms if log is experiment else Arms.of(log, "auto", lower_is_better=False)
        for name, log in plain_metrics(experiment, asked).items()
        if not experiment.clusters  # whose means are ratios
    }
    rates, verdict = Outline.of(experiment, asked).rates, verdict_of(rows, experiment.arms)
    warnings, labels = distinct_warnings(rows), period_names(experiment)
    return {
        "name": experiment.name,
        "units": f"{experiment.horizon:,}",
        "arms": len(experiment.arms),
        "reading": experiment.reading,
        "batches": None if experiment.per_unit else len(experiment.counts),
        "span": (labels[0].text, labels[-1].text)
        if len(labels) > 1 and not labels[0].text.isdecimal()
        else None,
        "policy": subject.design["policy"],
        "family": arms.family.name.replace("_", "-"),
        "level": percent(rows[0].confidence_level),
        "first": rows[0],
        "verdict": verdict,
        "rates": rates,
        "said": statement(verdict, rates),
        "doubts": [shown for one, shown in warnings.items() if one in verdict.doubts],
        "notes": [shown for one, shown in warnings.items() if one not in verdict.doubts],
        "passed": passed_checks(rows[0].checks_passed),
        "cards": scorecards(rows, verdict, rates),
        "forests": [
            _forest(block, experiment, plain_arms.get(block.rows[0].metric), rates)
            for own in blocks(rows, rates)
            for block in own
        ],
        "earned": earned_text(verdict),
        "segments": segments.forests(rows, rates),
        "segments_text": segments.segments_text(rows),
        "nights": night_chart(subject.nights, verdict),
        "bands": allocation_bands(experiment),
        "trends": experiment.is_mature and mean_trends(experiment),
        "reward": experiment.reward.name,
        "rate": experiment.reward.binary or any(one.is_rate for one in experiment.clusters[:1]),
        "dates": time_ticks(experiment),
        "unit_ticks": Axis(0, experiment.horizon).ticks(6),
        "footnote": footnote(rows),
        "curves": _curves(subject, rates),
        "design": recipe.design_file(subject.design),
        "command": subject.command,
    }


def _naive(
    row: Interval, experiment: Experiment, arms: Arms | None
) -> tuple[float | None, float | None]:
    """The usual interval, which ignores how units were assigned. A ratio gets none."""
    if row.lower is None or arms is None:
        return None, None
    target = estimand_of(experiment.arms, row.arm, row.reference)
    return wald(arms, target, 1 - row.confidence_level).within(*target.bounds(arms.family))[1:3]


def _ticks(axis: Axis, most: int, row: Interval, rates: Collection[str]) -> list[tuple[float, str]]:
    rate = row.metric in rates
    return axis.ticks(most, rate, Scale.of(row, rate).suffix)


def _forest(
    block: Block, experiment: Experiment, arms: Arms | None, rates: Collection[str]
) -> dict[str, Any]:
    first, lines = block.rows[0], list[dict[str, Any]]()
    differences, rate = first.reference is not None, first.metric in rates
    spans = [
        {
            "ours": (row.lower, row.upper),
            "naive": _naive(row, experiment, arms),
            "sequence": (row.sequence_lower, row.sequence_upper),
        }
        for row in block.rows
    ]
    ends = (end for own in spans for span in own.values() for end in span)
    axis = Axis.around([*ends, 0 if differences else None])
    for row, cells, own in zip(block.rows, block.cells, spans, strict=True):
        (_, method), (_, arm), *numbers = cells.items()
        bars = {
            kind: (axis.at(a), axis.at(b))
            for kind, (a, b) in own.items()
            if a is not None and b is not None
        }
        lines.append(
            {
                "arm": arm,
                "remark": " ".join(filter(None, [method, cells["drift"]])),
                "cells": {name: text for name, text in numbers if name not in ("drift", "best?")}
                | {"naive": Scale.of(row, rate).span(*own["naive"])},
                "bars": bars,
                "dot": None if row.estimate is None else axis.at(row.estimate),
            }
        )
    lines.sort(key=lambda line: experiment.arms.index(line["arm"]))  # methods side by side
    return {
        "title": f"{first.metric}: differences from {first.reference}"
        if differences
        else heading(block.rows),
        "columns": list(filled([line["cells"] for line in lines])[0]),
        "lines": lines,
        "ticks": _ticks(axis, 5, first, rates),
        "zero": axis.at(0) if differences else None,
    }


def _curves(subject: Subject, rates: Collection[str]) -> list[dict[str, Any]]:
    several_methods = len({row.method for row in subject.rows if not row.segment}) > 1
    several_metrics = len({row.metric for row in subject.rows}) > 1
    columns, rows = (
        subject.p_values,
        {(r.method, r.arm, r.reference, r.metric): r for r in subject.rows if not r.segment},
    )
    labels = [columns[name] for name in LABELS]
    changes = np.flatnonzero(np.any([own[1:] != own[:-1] for own in labels], axis=0)) + 1
    edges = [0, *changes.tolist(), len(labels[0])] if len(labels[0]) else []
    curves: list[dict[str, Any]] = []
    for start, end in pairwise(edges):
        row = rows.get(tuple(own[start] for own in labels))
        if row is None:  # a test behind a lift or the winner
            continue
        if len(curves) == _MOST_CURVES:
            break
        nulls, firsts = np.unique(columns["null"][start:end], return_index=True)
        ends = [row.lower, row.upper] if row.status == "ok" else nulls.tolist()
        axis = Axis.around(ends, margin=0.45)
        xs = (100 * (nulls - axis.low) / (axis.high - axis.low)).clip(-999, 999)
        curves.append(
            {
                "title": f"{row.metric}: " * several_metrics
                + target_name(row)
                + f" ({row.method})" * several_methods,
                "path": path(xs, 100 - 100 * columns["p_value"][start:end][firsts]),
                "band": None
                if row.lower is None or row.upper is None
                else (axis.at(row.lower), axis.at(row.upper)),
                "ticks": _ticks(axis, 5, row, rates),
            }
        )
    return curves

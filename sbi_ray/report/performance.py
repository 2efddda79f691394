"""A calibration's scores, for the terminal or as CSV or JSON."""

from collections.abc import Sequence
from dataclasses import fields
from itertools import groupby

from sbi_ray.calibration.trials import Performance
from sbi_ray.report.rounding import percent
from sbi_ray.report.tables import plain_table, print_records


def _shown(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def print_performance(scores: Sequence[Performance], confidence_level: float, form: str) -> None:
    cells = [
        {
            "method": score.method,
            "target": score.arm + (f" vs {score.reference}" if score.reference else ""),
            "truth": f"{score.truth:.4g}",
            "answered": f"{score.answered:,}" * (score.answered < score.experiments),
            "coverage": _shown(score.coverage, ".3f"),
            "±": _shown(score.coverage_error, ".3f"),
            "high": _shown(score.too_high, ".3f"),
            "low": _shown(score.too_low, ".3f"),
            "width": _shown(score.width, ".3g"),
            "bias": _shown(score.bias, ".2g"),
            "rmse": _shown(score.rmse, ".2g"),
            "power": _shown(score.power, ".2f"),
            "warned": _shown(score.warned or None, ".2f"),
            "adjusted": _shown(score.adjusted or None, ".2f"),
        }
        for score in scores
    ]
    # A table for each method keeps them narrow enough for a terminal.
    title = f"{percent(confidence_level)} intervals in {scores[0].experiments:,} experiments"
    tables = (
        plain_table(f"{method}: {title}", [cell | {"method": ""} for cell in own], text_columns=2)
        for method, own in groupby(cells, key=lambda cell: cell["method"])
    )
    print_records(map(vars, scores), [field.name for field in fields(Performance)], tables, form)

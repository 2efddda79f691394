"""Result rows as a table for people, or as CSV or JSON for programs."""

import csv
import io
import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from itertools import groupby
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from sbi_ray.core.interval import Interval
from sbi_ray.report.escaping import for_spreadsheet, for_terminal
from sbi_ray.report.rounding import percent, rounded, rounded_p_value, target_name

COLUMNS = [field.name for field in fields(Interval)]
ADJUSTED = "Adjusted for drift: a mean is the arm's average over all of the traffic."
_LEAST_NAME_WIDTH = 16
_UNLIMITED_WIDTH = 10_000  # a pipe or a file has no edge to fold names at


def as_record(row: Interval) -> dict[str, Any]:
    """The row with plain cells: its warnings are joined."""
    return vars(row) | {"warnings": " | ".join(row.warnings)}


def filled(records: Sequence[Mapping[str, str]]) -> list[dict[str, str]]:
    """Formatted records without the columns that are empty throughout."""
    names = [name for name in records[0] if any(record[name] for record in records)]
    return [{name: record[name] for name in names} for record in records]


def plain_table(title: str, records: Sequence[Mapping[str, str]], text_columns: int) -> Table:
    text, records = list(records[0])[:text_columns], filled(records)
    names = list(records[0])
    # Only names may fold: a number broken across lines reads as another number.
    columns = [
        Column(
            name,
            justify="left" if name in text else "right",
            no_wrap=name != "target",
            overflow="fold",
        )
        for name in names
    ]
    table = Table(
        *columns,
        title=Text(for_terminal(title), "bold"),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    for record in records:
        table.add_row(*(Text(for_terminal(record[name])) for name in names))
    return table


def cells(rows: Sequence[Interval]) -> list[dict[str, str]]:
    """One experiment's rows as people read them."""
    several_methods = len({row.method for row in rows}) > 1
    return [
        {
            "method": row.method if several_methods else "",
            "target": target_name(row),
            "n": f"{row.n:,}",
            "sample": rounded(row.sample_estimate, row),
            "estimate": rounded(row.estimate, row),
            "lower": rounded(row.lower, row),
            "upper": rounded(row.upper, row),
            "p-value": rounded_p_value(row.p_value),
            "sequence": " to ".join(
                rounded(end, row)
                for end in (row.sequence_lower, row.sequence_upper)
                if end is not None
            ),
            "drift": "" if row.drift == "none" else row.drift,
            "status": "" if row.status == "ok" else row.status,
        }
        for row in rows
    ]


def heading(rows: Sequence[Interval]) -> str:
    methods = ", ".join(dict.fromkeys(row.method for row in rows))
    level = percent(rows[0].confidence_level) + " simultaneous" * rows[0].simultaneous
    level += " interim" * rows[0].interim
    return f"{rows[0].experiment}: {level} intervals ({methods})"


def footnote(rows: Sequence[Interval]) -> str | None:
    return ADJUSTED if any(row.drift != "none" for row in rows) else None


def by_experiment(rows: Iterable[Interval]) -> Iterator[list[Interval]]:
    return (list(own) for _, own in groupby(rows, key=lambda row: row.experiment))


def distinct_warnings(rows: Sequence[Interval]) -> list[str]:
    """One experiment's warnings, each once, naming its targets unless it concerns them all."""
    concerned: dict[str, dict[str, None]] = {}
    for row in rows:
        for warning in row.warnings:
            concerned.setdefault(warning, {})[target_name(row)] = None
    everything = len({target_name(row) for row in rows})
    return [
        warning if len(targets) == everything else f"{', '.join(targets)}: {warning}"
        for warning, targets in concerned.items()
    ]


def _warning_lines(rows: Iterable[Interval]) -> Iterator[str]:
    for own in by_experiment(rows):
        for warning in distinct_warnings(own):
            yield for_terminal(f"Warning: {own[0].experiment}: {warning}")


def _tables(rows: Iterable[Interval]) -> Iterator[Table]:
    for own in by_experiment(rows):
        table = plain_table(heading(own), cells(own), text_columns=2)
        table.caption, table.caption_justify = footnote(own), "left"
        yield table


def render(tables: Iterable[Table]) -> str:
    """Tables as plain text of any width."""
    console = Console(
        file=io.StringIO(), width=_UNLIMITED_WIDTH, color_system=None, force_jupyter=False
    )
    with console.capture() as captured:
        for table in tables:
            table.min_width = len(str(table.title))
            console.print(table, "")
    return "\n".join(line.rstrip() for line in captured.get().rstrip().split("\n"))


def as_text(rows: Sequence[Interval]) -> str:
    return "\n".join([render(_tables(rows)), *_warning_lines(rows)])


def print_records(
    records: Iterable[Mapping[str, Any]], columns: Sequence[str], tables: Iterable[Table], form: str
) -> None:
    """Write `records` to standard output as csv or json, or else `tables`."""
    if form == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_csv_cell(record[name]) for name in columns] for record in records)
    elif form == "json":
        plain = [{key: _json_cell(value) for key, value in r.items()} for r in records]
        print(json.dumps(plain, indent=2, allow_nan=False))
    elif sys.stdout.isatty():
        for table in tables:
            Console(width=max(Console().width, _least_width(table))).print(table, "")
    else:
        print(render(tables))


def _least_width(table: Table) -> int:
    """With names folded as far as stays readable. A narrower terminal wraps whole lines."""
    widths = (
        (column, max(len(str(cell)) for cell in (column.header, *column.cells)))
        for column in table.columns
    )
    return sum(
        2 + (width if column.no_wrap else min(width, _LEAST_NAME_WIDTH)) for column, width in widths
    )


def _csv_cell(value: Any) -> Any:
    return for_terminal(for_spreadsheet(value)) if isinstance(value, str) else value


def _json_cell(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_intervals(rows: Sequence[Interval], form: str) -> None:
    """Results go to standard output, warnings to standard error."""
    records = map(vars if form == "json" else as_record, rows)
    print_records(records, COLUMNS, _tables(rows), form)
    sys.stdout.flush()
    for line in _warning_lines(rows):
        print(line, file=sys.stderr)

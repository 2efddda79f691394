"""Results in a terminal: each experiment's verdict, and then its tables."""

import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence

from rich.table import Table
from rich.text import Text

from sbi_ray.core.interval import Interval
from sbi_ray.inference.results.verdict import verdict_of
from sbi_ray.report.cells import blocks, distinct_warnings, footnote, heading, segment_blocks
from sbi_ray.report.escaping import encodable, for_terminal
from sbi_ray.report.outline import Outline
from sbi_ray.report.segments import segments_text, title_of
from sbi_ray.report.tables import (
    COLUMNS,
    as_record,
    by_experiment,
    plain_table,
    print_records,
    render,
)
from sbi_ray.report.wording import statement

_LINE = 80


def wrapped(text: str) -> str:
    printed = encodable(for_terminal(text))
    return textwrap.fill(printed, _LINE, break_long_words=False, break_on_hyphens=False)


def _parts(rows: Iterable[Interval], outlines: Mapping[str, Outline]) -> Iterator[Table | Text]:
    for group in by_experiment(rows):
        arms, rates = outlines[group[0].experiment]
        said = statement(verdict_of(group, arms), rates)
        headline = Text(wrapped(f"{group[0].experiment}: {said.headline}"), "bold")
        yield Text("\n").join([headline, *(Text(wrapped(one)) for one in said.details)])
        for means, *differences in blocks(group, rates):
            yield plain_table(heading(means.rows), means.cells, text_columns=2)
            yield from (plain_table("", block.cells, text_columns=2) for block in differences)
        if note := footnote(group):
            yield Text(note)
        for block in segment_blocks(group, rates):
            yield plain_table(title_of(block.rows), block.cells, text_columns=2)
        if tested := segments_text(group):
            yield Text(wrapped(tested))


def _warning_lines(rows: Iterable[Interval]) -> Iterator[str]:
    for group in by_experiment(rows):
        for warning in distinct_warnings(group).values():
            yield for_terminal(f"Warning: {group[0].experiment}: {warning}")


def as_text(rows: Sequence[Interval], outlines: Mapping[str, Outline]) -> str:
    """The verdicts, tables and warnings as one text, which standard output can encode."""
    return encodable("\n".join([render(_parts(rows, outlines)), *_warning_lines(rows)]))


def print_intervals(rows: Sequence[Interval], outlines: Mapping[str, Outline], form: str) -> None:
    """Results go to standard output, warnings to standard error. `outlines` are by experiment."""
    if form == "markdown":
        from sbi_ray.report.markdown import verdicts_text

        print(verdicts_text(rows, outlines))
        return
    records = map(vars if form == "json" else as_record, rows)
    print_records(records, COLUMNS, _parts(rows, outlines), form)
    sys.stdout.flush()
    for line in _warning_lines(rows):
        print(line, file=sys.stderr)

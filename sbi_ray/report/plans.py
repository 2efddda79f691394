"""A plan for the terminal, as CSV or JSON, and as a page."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import NamedTuple

from rich.table import Table
from rich.text import Text

from sbi_ray.planner.prospect import Prospect
from sbi_ray.planner.study import Study
from sbi_ray.report.charts import Axis
from sbi_ray.report.console import wrapped
from sbi_ray.report.escaping import for_terminal
from sbi_ray.report.pages import from_template
from sbi_ray.report.plan_wording import Account
from sbi_ray.report.tables import filled, plain_table, print_records, render

PLAN_COLUMNS = [field.name for field in fields(Prospect)]
_LONGEST_LABEL = 28
_LABEL_HEIGHT, _LETTER_WIDTH = 5.0, 1.3  # in percent of the chart


def _parts(account: Account) -> Iterator[Table | Text]:
    details = (Text(wrapped(detail)) for detail in account.details)
    yield Text("\n").join([Text(wrapped(account.headline), "bold"), *details])
    yield plain_table("", account.cells, text_columns=1)
    yield Text(wrapped(f"{account.supposed} Regret is {account.meanings['regret']}."))


def _warning_lines(account: Account) -> list[str]:
    return [for_terminal(f"Warning: {warning}") for warning in account.warnings]


def plan_text(account: Account) -> str:
    return "\n".join([render(_parts(account)), *_warning_lines(account)])


def print_plan(rows: Sequence[Prospect], account: Account, form: str) -> None:
    """What a table says in words goes to standard error beside CSV or JSON, as warnings do."""
    print_records(map(vars, rows), PLAN_COLUMNS, _parts(account), form)
    sys.stdout.flush()
    said = [] if form == "table" else [account.headline, *account.details]
    for line in (*map(for_terminal, said), *_warning_lines(account)):
        print(line, file=sys.stderr)


class Mark(NamedTuple):
    """A design on the chart, in percent from the top left. Its bars reach two errors each way."""

    label: str
    x: float
    y: float
    across: tuple[float, float]
    upright: tuple[float, float]
    label_y: float

    @property
    def label_on_left(self) -> bool:
        return self.x > 55

    @property
    def label_span(self) -> tuple[float, float]:
        width = _LETTER_WIDTH * len(self.label)
        return (self.x - width, self.x) if self.label_on_left else (self.x, self.x + width)

    def covers(self, other: "Mark") -> bool:
        (left, right), (other_left, other_right) = self.label_span, other.label_span
        level = abs(self.label_y - other.label_y) < _LABEL_HEIGHT
        return level and left <= other_right and other_left <= right


def _marks(rows: Sequence[Prospect], regrets: Axis, powers: Axis) -> list[Mark]:
    marks: list[Mark] = []
    for row in rows:
        label = for_terminal(row.design)
        label = label if len(label) <= _LONGEST_LABEL else "…" + label[1 - _LONGEST_LABEL :]
        left, x, right = (regrets.at(row.regret + n * (row.regret_error or 0)) for n in (-2, 0, 2))
        low, y, high = (
            round(100 - powers.at(row.power + n * row.power_error), 1) for n in (-2, 0, 2)
        )
        mark = Mark(label, x, y, (left, right), (low, high), y)
        while any(map(mark.covers, marks)):
            mark = mark._replace(label_y=mark.label_y + (1 if y < 50 else -1))
        marks.append(mark)
    return marks


def plan_page(study: Study, rows: Sequence[Prospect], account: Account) -> str:
    regrets = Axis(0, 1.1 * max(row.regret + 2 * (row.regret_error or 0) for row in rows) or 1)
    highest = max(row.power + 2 * row.power_error for row in rows)
    powers = Axis(0, 1.04 if study.goal.sign else 1.5 * max(highest, study.settings.alpha))
    aim = study.power if study.goal.sign else study.settings.alpha
    return from_template(
        "plan.html",
        account=account,
        cells=filled(account.cells),
        marks=_marks(rows, regrets, powers),
        regret_ticks=regrets.ticks(6),
        power_ticks=[(round(100 - y, 1), label) for y, label in powers.ticks(6)],
        aim=aim and round(100 - powers.at(aim), 1),
        designs=[(one.name, one.settings) for one in study.candidates],
        settings=study.settings,
    )

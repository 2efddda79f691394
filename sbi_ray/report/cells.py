"""Result rows as people read them, in the terminal, the notebook and the report's detail."""

from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from sbi_ray.core.interval import Interval, notices_of
from sbi_ray.core.notices import Notice
from sbi_ray.report.rounding import Scale, lift_text, percent, rounded_p_value, target_name
from sbi_ray.report.segments import segment_tables
from sbi_ray.report.wording import listed

_ADJUSTED = "Adjusted for drift: a mean is the arm's average over all of the traffic."


class Block(NamedTuple):
    """One metric's means, or its differences."""

    rows: list[Interval]
    cells: list[dict[str, str]]


def blocks(rows: Sequence[Interval], rates: Collection[str]) -> Iterator[list[Block]]:
    """For each of one experiment's metrics, its means and then any differences."""
    for metric, members in groupby(_of_the_whole(rows), key=lambda row: row.metric):
        of_metric = list(members)
        several_methods = len({row.method for row in of_metric}) > 1
        kinds = (
            [row for row in of_metric if (row.reference is None) == mean] for mean in (True, False)
        )
        yield [
            Block(kind, [_cells(row, metric in rates, several_methods) for row in kind])
            for kind in kinds
            if kind
        ]


def segment_blocks(rows: Sequence[Interval], rates: Collection[str]) -> Iterator[Block]:
    for table in segment_tables(rows):
        each = ((row.segment or "", _cells(row, row.metric in rates, False)) for row in table)
        yield Block(
            table,
            [
                {"segment": label} | {k: v for k, v in cells.items() if k != "method"}
                for label, cells in each
            ],
        )


def _of_the_whole(rows: Sequence[Interval]) -> list[Interval]:
    return [row for row in rows if not row.segment]


def _cells(row: Interval, rate: bool, several_methods: bool) -> dict[str, str]:
    scale = Scale.of(row, rate)
    intervals = {
        "interval": scale.span(row.lower, row.upper),
        "sequence": scale.span(row.sequence_lower, row.sequence_upper),
    }
    if row.reference is None:
        figures = {
            "arm": row.arm,
            "units": f"{row.n:,}",
            "sample": scale.number(row.sample_estimate),
            "estimate": scale.number(row.estimate),
            **intervals,
            "best?": {True: "could be", False: "no", None: ""}[row.could_be_best],
        }
    else:
        figures = {
            f"vs {row.reference}": row.arm,
            "points" if rate else "difference": scale.number(row.estimate),
            **intervals,
            "p-value": rounded_p_value(row.p_value),
            "lift": lift_text(row),
        }
    return {
        "method": row.method if several_methods else "",
        **figures,
        "drift": "" if row.drift == "none" else row.drift,
        "status": "" if row.status == "ok" else row.status,
    }


def heading(rows: Sequence[Interval]) -> str:
    """Of one metric's rows."""
    methods = ", ".join(dict.fromkeys(row.method for row in rows))
    level = percent(rows[0].confidence_level) + " simultaneous" * rows[0].simultaneous
    level += " interim" * rows[0].interim
    return f"{rows[0].metric}: {level} intervals ({methods})"


def footnote(rows: Sequence[Interval]) -> str | None:
    return _ADJUSTED if any(row.drift != "none" for row in _of_the_whole(rows)) else None


def distinct_warnings(rows: Sequence[Interval]) -> dict[Notice, str]:
    """Each of one experiment's warnings, as it is shown: after whatever it alone concerns."""
    concerned: dict[Notice, list[Interval]] = {}
    for row in rows:
        for warning in notices_of(row):
            concerned.setdefault(warning, []).append(row)
    everything, shown = _targets(_of_the_whole(rows)), {}
    for warning, warned_rows in concerned.items():
        if not (of_whole := _of_the_whole(warned_rows)):
            labels = list(dict.fromkeys(row.segment or "" for row in warned_rows))
            shown[warning] = f"{listed(labels)}: {warning.text}"
            continue
        if (targets := _targets(of_whole)) == everything:
            shown[warning] = warning.text
            continue
        places = (
            metric
            if names == everything[metric]
            else listed(names) + f" ({metric})" * (len(everything) > 1)
            for metric, names in targets.items()
        )
        shown[warning] = f"{'; '.join(places)}: {warning.text}"
    return shown


def _targets(rows: Sequence[Interval]) -> dict[str, list[str]]:
    return {
        metric: list(dict.fromkeys(map(target_name, of_metric)))
        for metric, of_metric in groupby(rows, key=lambda row: row.metric)
    }

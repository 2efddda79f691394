"""Passing on, as Python warnings, what a program that reads only the numbers must not miss."""

import warnings
from collections.abc import Iterable, Iterator, Mapping

from sbi_ray.core.interval import Interval, notices_of
from sbi_ray.core.notices import Code, Notice, Severity
from sbi_ray.errors import ResultWarning
from sbi_ray.report.cells import distinct_warnings
from sbi_ray.report.escaping import for_terminal
from sbi_ray.report.tables import by_experiment

MOST_WARNINGS = 10

Alarm = tuple[str, str]  # an experiment's name, and what is wrong


def _alarming(notices: Iterable[Notice]) -> list[Notice]:
    found = [notice for notice in dict.fromkeys(notices) if notice.severity is Severity.ALARM]
    # One fault raises one warning, and a misfit's is the one that programs already filter.
    misfit = any(notice.code == Code.DESIGN_MISFIT for notice in found)
    return [one for one in found if not (misfit and one.code == Code.SAMPLE_RATIO_MISMATCH)]


def alarms_among(experiment: str, notices: Iterable[Notice]) -> Iterator[Alarm]:
    return ((experiment, notice.text) for notice in _alarming(notices))


def alarms_of(rows: Iterable[Interval]) -> Iterator[Alarm]:
    for group in by_experiment(rows):
        # A row without an interval misleads nobody, and its status says why it has none.
        answered = (row for row in group if row.lower is not None and not row.segment)
        if found := _alarming(notice for row in answered for notice in notices_of(row)):
            shown = distinct_warnings(group)
            yield from ((group[0].experiment, shown[notice]) for notice in found)


def warn(alarms: Iterable[Alarm], failures: Mapping[str, str] | None = None) -> None:
    """Only a public function may call this, as the warnings are placed at that one's caller."""
    found = list(alarms)
    messages = [_failed(failures)] if failures else []
    messages += [f"{experiment}: {text}" for experiment, text in found[:MOST_WARNINGS]]
    if rest := found[MOST_WARNINGS:]:
        names = list(dict.fromkeys(experiment for experiment, _ in rest))
        messages.append(
            f"{len(rest):,} more such warnings concern {_some(names)}. Each row's `warnings` has "
            "its own."
        )
    for message in messages:
        warnings.warn(for_terminal(message), ResultWarning, stacklevel=3)


def _failed(failures: Mapping[str, str]) -> str:
    name, reason = next(iter(failures.items()))
    if len(failures) == 1:
        return f"{name}: failed, and gives no rows. {reason}"
    return (
        f"{_some(list(failures))} failed, and give no rows; the result's `failures` has every "
        f"reason. {name}: {reason}"
    )


def _some(names: list[str]) -> str:
    shown, hidden = names[:MOST_WARNINGS], len(names[MOST_WARNINGS:])
    return ", ".join(shown) + f" and {hidden:,} more" * bool(hidden)

"""What a reader would conclude from the intervals, and where that has changed."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from sbi_ray.experiment import Interval


class Change(NamedTuple):
    experiment: str
    subject: str
    before: str | None  # None if it was not asked before
    after: str


_UNDECIDED = "undecided"


def _ends(row: Interval) -> tuple[float, float]:
    """While an experiment runs, only the confidence sequence may be acted on."""
    ends = (row.sequence_lower, row.sequence_upper) if row.interim else (row.lower, row.upper)
    return (
        (-float("inf"), float("inf")) if ends[0] is None or ends[1] is None else (ends[0], ends[1])
    )


def conclusions(rows: list[Interval]) -> Iterator[tuple[str, str]]:
    """One experiment's subjects and verdicts, by its first method."""
    rows = [row for row in rows if row.method == rows[0].method]
    if differences := [row for row in rows if row.reference is not None]:
        for row in differences:
            lower, upper = _ends(row)
            verdict = "higher" if lower > 0 else "lower" if upper < 0 else _UNDECIDED
            yield f"{row.arm} vs {row.reference}", verdict
    elif len(rows) > 1:
        *others, top = sorted(rows, key=_ends)
        clear = all(_ends(other)[1] < _ends(top)[0] for other in others)
        yield "the highest arm", f"is {top.arm}" if clear else _UNDECIDED
        if len(rows) > 2:  # the winner, where lower is better
            bottom, *others = sorted(rows, key=lambda row: _ends(row)[1])
            clear = all(_ends(bottom)[1] < _ends(other)[0] for other in others)
            yield "the lowest arm", f"is {bottom.arm}" if clear else _UNDECIDED


def _verdicts(rows: Iterable[Interval]) -> dict[tuple[str, str], str]:
    return {
        (experiment, subject): verdict
        for experiment, own in groupby(rows, key=lambda row: row.experiment)
        for subject, verdict in conclusions(list(own))
    }


def changes(before: Iterable[Interval], after: Iterable[Interval]) -> list[Change]:
    """Verdicts that differ. A new question counts once it is decided."""
    earlier = _verdicts(before)
    return [
        Change(*key, earlier.get(key), verdict)
        for key, verdict in _verdicts(after).items()
        if verdict != earlier.get(key, _UNDECIDED)
    ]

"""What a reader would conclude from the intervals, and where that has changed."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

from sbi_ray.core.interval import Interval


class Change(NamedTuple):
    experiment: str
    subject: str
    before: str | None  # None if it was not asked before
    after: str


Verdicts = Mapping[str, Mapping[str, str]]  # by experiment, then by subject

_UNDECIDED = "undecided"


def _ends(row: Interval) -> tuple[float, float]:
    """While an experiment runs, only the confidence sequence may be acted on."""
    ends = (row.sequence_lower, row.sequence_upper) if row.interim else (row.lower, row.upper)
    return (
        (-float("inf"), float("inf")) if ends[0] is None or ends[1] is None else (ends[0], ends[1])
    )


def conclusions(rows: list[Interval], arms: Collection[str]) -> Iterator[tuple[str, str]]:
    """The subjects and verdicts of an experiment with these arms, by its first method."""
    rows = [row for row in rows if row.method == rows[0].method]
    if differences := [row for row in rows if row.reference is not None]:
        for row in differences:
            lower, upper = _ends(row)
            verdict = "higher" if lower > 0 else "lower" if upper < 0 else _UNDECIDED
            yield f"{row.arm} vs {row.reference}", verdict
    elif len(rows) > 1:
        # An arm that was not asked about may lie above or below all that were.
        asked = [row.arm for row in rows]
        among = "arm" if set(arms) <= set(asked) else f"of {', '.join(asked)}"
        *others, top = sorted(rows, key=_ends)
        clear = all(_ends(other)[1] < _ends(top)[0] for other in others)
        yield f"the highest {among}", f"is {top.arm}" if clear else _UNDECIDED
        if len(rows) > 2:  # the winner, where lower is better
            bottom, *others = sorted(rows, key=lambda row: _ends(row)[1])
            clear = all(_ends(bottom)[1] < _ends(other)[0] for other in others)
            yield f"the lowest {among}", f"is {bottom.arm}" if clear else _UNDECIDED


def verdicts(
    rows: Iterable[Interval], arms: Mapping[str, Collection[str]]
) -> dict[str, dict[str, str]]:
    return {
        experiment: dict(conclusions(list(own), arms[experiment]))
        for experiment, own in groupby(rows, key=lambda row: row.experiment)
    }


def changes(before: Verdicts, after: Verdicts) -> list[Change]:
    """Verdicts that differ. A new question counts once it is decided."""
    return [
        Change(experiment, subject, earlier, verdict)
        for experiment, own in after.items()
        for subject, verdict in own.items()
        if verdict != ((earlier := before.get(experiment, {}).get(subject)) or _UNDECIDED)
    ]

"""Which conclusions have changed since an earlier run.

A conclusion is a short answer, such as "higher" or "is b", on one subject, such as "b vs a" or "the
winner". A run's record keeps them, and they are compared as text, so their words never change.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

from sbi_ray.core.interval import Interval
from sbi_ray.inference.results.verdict import (
    Verdict,
    clear_of_the_rest,
    deciding_ends,
    deciding_rows,
    guardrail_of,
    side,
    verdict_of,
)


class Change(NamedTuple):
    experiment: str
    subject: str
    before: str | None  # None if it was not asked before
    after: str


Conclusions = Mapping[str, Mapping[str, str]]  # by experiment, then by subject

_UNDECIDED = "undecided"
_WINNER = "the winner"


def conclusions(rows: list[Interval], arms: Collection[str]) -> Iterator[tuple[str, str]]:
    """The subjects and conclusions of an experiment with these arms, by its first method."""
    verdict = verdict_of(rows, arms)
    yield from _comparisons(verdict)
    doubt = ", in doubt" * bool(verdict.doubts)
    if verdict.ranks_all_arms:
        yield _WINNER, _UNDECIDED if verdict.winner is None else f"is {verdict.winner}{doubt}"
    harms = {row.metric: f"by {row.arm}{doubt}" for row in verdict.harmed}
    for metric in list(deciding_rows(rows))[1:] if verdict.differences else ():
        yield f"harm to {metric}", harms.get(metric, _UNDECIDED)
    for row in verdict.guardrails:
        safe = guardrail_of(row) == "safe"
        yield f"the guardrail {row.metric}", f"safe with {row.arm}" if safe else _UNDECIDED
    if rows[0].chance_to_settle is not None:
        yield "the experiment", "unlikely to settle" if verdict.action == "unlikely" else _UNDECIDED


def _comparisons(verdict: Verdict) -> Iterator[tuple[str, str]]:
    """Of the reward. These keep the first release's meaning, so that nights can be compared."""
    for row in verdict.differences:
        sign = side(*(deciding_ends(row) or (0, 0)))
        yield f"{row.arm} vs {row.reference}", {1: "higher", -1: "lower", 0: _UNDECIDED}[sign]
    if not verdict.differences:
        # An arm that was not asked about may lie above or below all that were.
        asked = [row.arm for row in verdict.means]
        among = f"of {', '.join(asked)}" if verdict.unshown else "arm"
        # Of two arms, the lowest follows from the highest.
        for word, direction in [("highest", 1), ("lowest", -1)][: len(asked) - 1]:
            arm = clear_of_the_rest(verdict.means, direction)
            yield f"the {word} {among}", _UNDECIDED if arm is None else f"is {arm}"


def conclusions_by_experiment(
    rows: Iterable[Interval], arms: Mapping[str, Collection[str]]
) -> dict[str, dict[str, str]]:
    return {
        experiment: dict(conclusions(list(group), arms[experiment]))
        for experiment, group in groupby(rows, key=lambda row: row.experiment)
    }


def changes(before: Conclusions, after: Conclusions) -> list[Change]:
    """The conclusions that differ. A new subject counts once it is decided.

    An earlier run that did not look for a winner, as none of the first release did, may have had
    the same one, so finding it is no change.
    """
    return [
        Change(experiment, subject, earlier, now)
        for experiment, by_subject in after.items()
        for subject, now in by_subject.items()
        if now != ((earlier := before.get(experiment, {}).get(subject)) or _UNDECIDED)
        and not (subject == _WINNER and earlier is None and experiment in before)
    ]

"""What one experiment's rows allow a reader to decide. The report puts it into words."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from sbi_ray.core.interval import Interval, notices_of
from sbi_ray.core.notices import Notice

# "higher" and "lower" are for stored rows that do not say which way is better.
Standing = Literal["better", "worse", "higher", "lower", "unclear", "unknown"]
State = Literal["winner", "beats_reference", "undecided"]
Action = Literal["ship", "harm", "go_on", "unlikely"]
Guardrail = Literal["safe", "harmed", "unknown"]

# The usual threshold for stopping a trial as futile.
_FUTILE_CHANCE = 0.1


def deciding_ends(row: Interval) -> tuple[float, float] | None:
    """The interval that may be acted on: while an experiment runs, its confidence sequence."""
    ends = (row.sequence_lower, row.sequence_upper) if row.interim else (row.lower, row.upper)
    return None if ends[0] is None or ends[1] is None else (ends[0], ends[1])


def picked_ends(row: Interval) -> tuple[float, float] | None:
    """The leader's interval, where allowing for its having been picked has widened it."""
    if row.winner_lower is None or row.winner_upper is None:
        return None
    ends = (row.winner_lower, row.winner_upper)
    return None if ends == deciding_ends(row) else ends


def side(lower: float, upper: float) -> int:
    """+1 or -1 for an interval wholly above or below zero, and otherwise 0."""
    return (lower > 0) - (upper < 0)


def standing(difference: Interval) -> Standing:
    """How the arm stands to the reference."""
    if (ends := deciding_ends(difference)) is None:
        return "unknown"
    sign = side(*ends)
    if not sign or sign != side(*(picked_ends(difference) or ends)):
        return "unclear"
    if difference.lower_is_better is None:
        return "higher" if sign > 0 else "lower"
    return "better" if (sign < 0) == difference.lower_is_better else "worse"


def guardrail_of(difference: Interval) -> Guardrail:
    """How a row with a margin stands: by whether its lift's interval lies within it, or beyond."""
    lower, upper, margin = difference.lift_lower, difference.lift_upper, difference.margin
    if lower is None or upper is None or margin is None:
        return "unknown"
    least_loss, most_loss = (lower, upper) if difference.lower_is_better else (-upper, -lower)
    if most_loss <= margin:
        return "safe"
    return "harmed" if least_loss > margin else "unknown"


def clear_of_the_rest(means: Sequence[Interval], direction: int) -> str | None:
    """The arm whose interval lies wholly above (+1) or below (-1) all the others'."""
    spans = {
        row.arm: sorted(direction * end for end in deciding_ends(row) or (-math.inf, math.inf))
        for row in means
    }
    if len(spans) < 2:
        return None
    *others, top = sorted(spans, key=lambda arm: spans[arm])
    return top if all(spans[other][1] < spans[top][0] for other in others) else None


def deciding_rows(rows: Sequence[Interval]) -> dict[str, list[Interval]]:
    """Each metric's rows by its first method, the reward's first. Segments decide nothing."""
    by_metric: dict[str, list[Interval]] = {}
    for row in (row for row in rows if not row.segment):
        kept = by_metric.setdefault(row.metric, [])
        if not kept or row.method == kept[0].method:
            kept.append(row)
    return by_metric


@dataclass(frozen=True)
class Verdict:
    """A winner is alone among the arms that could be best, and two-sided intervals agree."""

    means: Sequence[Interval]  # of the reward
    differences: Sequence[Interval]  # of the reward
    contenders: Sequence[str] | None  # the arms shown that could be best; None if not tested
    unshown: int  # the number of arms that have no rows
    leader: str | None
    winner: str | None
    # The differences of the arm under discussion: the leader, or else the only one compared.
    comparison: Interval | None
    other_metrics: Sequence[Interval]
    doubts: Sequence[Notice]  # the warnings that undermine all this
    segments: Sequence[Interval] = ()  # all their rows

    @property
    def ranks_all_arms(self) -> bool:
        return self.contenders is not None and not self.unshown and len(self.means) > 1

    @property
    def outcome(self) -> tuple[State, str | None]:
        """The state, and the arm that it is about. Doubts do not enter into it."""
        if self.winner is not None:
            return "winner", self.winner
        if self.comparison and standing(self.comparison) == "better":
            return "beats_reference", self.comparison.arm
        return "undecided", None

    @property
    def harmed(self) -> list[Interval]:
        """The other metrics' rows in which the arm under discussion is clearly worse.

        With a margin, it must be worse by more than that.
        """
        return [
            row
            for row in self.other_metrics
            if (standing(row) == "worse" if row.margin is None else guardrail_of(row) == "harmed")
        ]

    @property
    def guardrails(self) -> list[Interval]:
        return [row for row in self.other_metrics if row.margin is not None]

    @property
    def is_running(self) -> bool:
        return self.means[0].wait_unit is not None

    @property
    def action(self) -> Action | None:
        """What to do. None if it has ended with nothing to ship and no harm."""
        all_worse = bool(self.differences) and all(
            standing(row) == "worse" for row in self.differences
        )
        if self.harmed or (all_worse and not self.unshown):
            return "harm"
        safe = all(guardrail_of(row) == "safe" for row in self.guardrails)
        if self.winner is not None and safe and not self.doubts:
            return "ship"
        if not self.is_running:
            return None
        chance = self.means[0].chance_to_settle
        return "unlikely" if chance is not None and chance < _FUTILE_CHANCE else "go_on"


def verdict_of(rows: Sequence[Interval], arms: Collection[str]) -> Verdict:
    """The verdict of one experiment's rows, which may show only some of its `arms`."""
    reward, *others = deciding_rows(rows).values()
    means = [row for row in reward if row.reference is None]
    differences = [row for row in reward if row.reference is not None]
    tested = bool(means) and all(row.could_be_best is not None for row in means)
    contenders = [row.arm for row in means if row.could_be_best] if tested else None
    unshown = len(set(arms) - {row.arm for row in means})

    leader = next((row.arm for row in differences if row.winner_lower is not None), None)
    winner = None
    if contenders and not unshown and len(means) > 1:
        if len(contenders) == 1:
            leader = contenders[0]
            winner = leader if _clearly_ahead(leader, means, differences) else None
        elif leader is None and differences and all(map(deciding_ends, differences)):
            leader = differences[0].reference  # or one of these would be the leader's

    comparison = next(
        (row for row in differences if row.arm == leader or len(differences) == 1), None
    )
    other_metrics = [
        row
        for of_metric in others
        for row in of_metric
        if comparison and (row.arm, row.reference) == (comparison.arm, comparison.reference)
    ]
    notices = dict.fromkeys(one for row in (*reward, *other_metrics) for one in notices_of(row))
    doubts = [notice for notice in notices if notice.casts_doubt]
    return Verdict(
        means,
        differences,
        contenders,
        unshown,
        leader,
        winner,
        comparison,
        other_metrics,
        doubts,
        [row for row in rows if row.segment],
    )


def _clearly_ahead(arm: str, means: Sequence[Interval], differences: Sequence[Interval]) -> bool:
    """Whether two-sided intervals confirm the only arm that is left.

    The tests that rule arms out are one-sided, so alone they would too often leave one of two tied
    arms as the winner.
    """
    if not differences:
        return clear_of_the_rest(means, -1 if means[0].lower_is_better else 1) == arm
    if arm == differences[0].reference:
        return all(standing(row) == "worse" for row in differences)
    return any(row.arm == arm and standing(row) == "better" for row in differences)

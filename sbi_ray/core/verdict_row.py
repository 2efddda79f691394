"""A row of the table of verdicts."""

from dataclasses import dataclass


@dataclass(frozen=True)
class VerdictRow:
    """One experiment's verdict, for programs. `Result.verdicts` describes the columns."""

    experiment: str
    state: str
    arm: str | None
    in_doubt: bool
    text: str
    action: str | None = None
    earned: float | None = None
    earned_lower: float | None = None
    earned_upper: float | None = None
    expected_lift: float | None = None
    leader: str | None = None

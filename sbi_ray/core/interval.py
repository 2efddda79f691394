"""A result row."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Interval:
    """One result row. Numbers that do not exist are None, and `status` says why."""

    experiment: str
    method: str
    arm: str
    reference: str | None
    n: int
    sample_estimate: float | None
    estimate: float | None
    lower: float | None
    upper: float | None
    p_value: float | None
    confidence_level: float
    status: str
    warnings: tuple[str, ...] = ()
    # Standard error of the less precise end that is due to simulation, in the outcome's units.
    monte_carlo_error: float | None = None
    # Whether the level holds for all of the experiment's targets together.
    simultaneous: bool = False
    # The experiment is still running. Only the confidence sequence holds under repeated looks.
    interim: bool = False
    sequence_lower: float | None = None
    sequence_upper: float | None = None
    metric: str = "outcome"  # its column's name; an experiment's first rows are the reward's
    # "adjusted" if drift is allowed for. A mean is then the arm's average over all the traffic.
    drift: str = "none"
    # A difference as a share of the reference's mean, where that is positive: 0.1 is +10%.
    lift: float | None = None
    lift_lower: float | None = None
    lift_upper: float | None = None
    could_be_best: bool | None = None  # on the reward's means
    # On the leader's difference: its interval, allowing for its having been picked.
    winner_lower: float | None = None
    winner_upper: float | None = None
    lower_is_better: bool | None = None  # of this metric; None in runs that did not record it

"""A result row."""

from dataclasses import dataclass
from itertools import zip_longest

from sbi_ray.core.notices import Code, Notice


@dataclass(frozen=True)
class Interval:
    """One row of a `Result`: an arm's mean, or its difference from a reference, by one method.

    Numbers that do not exist are None.

    Attributes
    ----------
    experiment, method, arm : str
        What the row is about.
    reference : str or None
        The arm that is subtracted, or None for a mean.
    n : int
        The arm's units; for a difference, both arms'.
    sample_estimate : float or None
        The plain average, which adaptive assignment biases.
    estimate : float or None
        The method's estimate.
    lower, upper : float or None
        The interval's ends, which may be infinite.
    p_value : float or None
        Of no difference. None for means and for confidence sequences.
    confidence_level : float
        As asked.
    status : str
        "ok"; "grid_edge" or "unbounded" for an open end; or why there is no interval:
        "never_pulled", "one_pull", "constant_outcomes", "not_applicable", "no_overlap",
        "grid_misses" or, while no window for late outcomes has closed, "immature".
    warnings : tuple of str
        All that should be known before the row is relied on.
    monte_carlo_error : float or None
        The standard error, due to simulation, of the less precise end, in the outcome's units.
    simultaneous : bool
        Whether the level holds for all of the experiment's targets together.
    interim : bool
        Whether the experiment is still running.
    sequence_lower, sequence_upper : float or None
        If so, the confidence sequence, which alone holds under repeated looks.
    metric : str
        The metric's name. An experiment's first rows are the reward's.
    drift : str
        "adjusted" if means that move over time are allowed for, and otherwise "none". An adjusted
        mean is the arm's average over all of the traffic.
    lift, lift_lower, lift_upper : float or None
        A difference as a share of the reference's mean, where that is positive: 0.1 is +10%.
    could_be_best : bool or None
        On the reward's means: False if the arm is ruled out as the best.
    winner_lower, winner_upper : float or None
        On the leader's difference: its interval, allowing for its having been picked.
    lower_is_better : bool or None
        The metric's direction, or None in stored runs that did not record it.
    warning_codes : tuple of str
        A code for each of `warnings`, such as "design_misfit". Codes keep their meaning in later
        releases, and the texts may not.
    checks_passed : tuple of str
        The codes of the main warnings that the experiment was checked for, and did not get. It is
        empty in stored runs that did not record it.
    margin : float or None
        On a guardrail's differences: the largest loss that it may suffer, as a share.
    wait_needed : float or None
        While the experiment runs, how much longer a decision would take if the effects are as they
        now seem. It is infinite if that is over thirty times the traffic so far.
    wait_unit : str or None
        What that counts: "day", or for a log without dates "batch" or "unit". None once it ends.
    chance_to_settle : float or None
        While it runs to a plan, the chance of a decision at the planned end.
    segment : str or None
        With `by`, the segment that the row is about, such as "device=phone". None for the whole.
    segments_p_value : float or None
        On a segment's rows: the test that the reward's effects are the same in all segments.
    stands_out : bool or None
        On a segment's differences in the reward: whether the effect differs from the other
        segments', allowing for how many were looked at.
    earned, earned_lower, earned_upper : float or None
        On all of a bandit's rows but its segments': how much of the reward it gained beside an
        even split of the same traffic. If lower is better, that is what it saved.
    pooled_estimate, pooled_error : float or None
        On a bandit's differences in the reward: the least-squares estimate within stretches of
        time, and its standard error. Expected lifts rest on them. They give no valid interval.

    Examples
    --------
    >>> import sbi_ray
    >>> design = {"policy": "thompson", "uniform_mix": 0.2, "arms": ["old", "new"]}
    >>> log = sbi_ray.simulate(design, means=[0.3, 0.5], batches=[100] * 4)
    >>> (row,) = sbi_ray.analyze(log, design, arm="new")
    >>> row.status, row.lower < row.estimate < row.upper, row.p_value
    ('ok', True, None)
    """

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
    monte_carlo_error: float | None = None
    simultaneous: bool = False
    interim: bool = False
    sequence_lower: float | None = None
    sequence_upper: float | None = None
    metric: str = "outcome"
    drift: str = "none"
    lift: float | None = None
    lift_lower: float | None = None
    lift_upper: float | None = None
    could_be_best: bool | None = None
    winner_lower: float | None = None
    winner_upper: float | None = None
    lower_is_better: bool | None = None
    warning_codes: tuple[str, ...] = ()
    checks_passed: tuple[str, ...] = ()
    margin: float | None = None
    wait_needed: float | None = None
    wait_unit: str | None = None
    chance_to_settle: float | None = None
    segment: str | None = None
    segments_p_value: float | None = None
    stands_out: bool | None = None
    earned: float | None = None
    earned_lower: float | None = None
    earned_upper: float | None = None
    pooled_estimate: float | None = None
    pooled_error: float | None = None


def notices_of(row: Interval) -> list[Notice]:
    """The row's warnings. One without a code, in a row that a program built, counts as an alarm."""
    codes = row.warning_codes[: len(row.warnings)]
    pairs = zip_longest(codes, row.warnings, fillvalue=Code.UNRECOGNISED)
    return [Notice.of(code, text) for code, text in pairs]

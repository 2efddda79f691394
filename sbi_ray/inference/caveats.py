"""Which warnings undermine a verdict, which of those raise an alarm, and which only inform."""

# By their opening words, as a stored row keeps nothing of a warning but its text.
_ONLY_INFORM = (
    "No design was given. Knowing it would",
    "The logged probabilities differ among the units of one arm and batch",
    "The totals do not say how this metric varies with the reward",
    "The totals do not say how this ratio's parts vary together",
    "The covariates were not used.",
    "The experiment is still running",
    "The arms' means seem to drift over time, which a mean's confidence sequence",
)
# These temper a verdict, but sound logs get them too. By a phrase, as some open with a name.
_ALSO_OF_SOUND_LOGS = (
    # The log is small, as some arm's share of a bandit's usually is.
    "Too few pulls (under ",
    " to show a long tail, so the interval may be too narrow",
    "Some arm's denominator rests on under ",
    "The arms overlap too little in time",
    # The interval errs wide, or its row says how rough it is.
    "The accepted set has holes",
    "The test rejects no value on one side",
    "The p-value curve is flat at an end",
    # The caller asked for it.
    "wald ignores adaptivity",
    "The accepted nulls reach the grid's edge",
    " of the grid's nulls are accepted",
    "That biases the intervals if good outcomes arrive sooner or later",
    # An assumption that the log can neither confirm nor contradict.
    "The assignments were not checked against the design",
    "No design was given, and the log is a single batch",
    "If these outcomes cannot be negative",
    "If units of one batch had different chances",
    "The times have no zone, and were taken to be ",
    "The batches were put in the order ",
    # An export's own totals were recognised, and not counted twice.
    " add up the other arms, and were left out",
    " add up the other batches, and were left out",
    " add up the arms, and were left out",
    " add up other rows of their batch and arm",
    " is labelled as a total or not at all",
)


def undermines(warning: str) -> bool:
    """Every warning does, unless it is known to leave the intervals valid."""
    return not warning.startswith(_ONLY_INFORM)


def raises_alarm(warning: str) -> bool:
    """Whether the log itself gives reason to think the intervals wrong.

    Python callers get these as warnings, which many programs treat as errors.
    """
    return undermines(warning) and not any(phrase in warning for phrase in _ALSO_OF_SOUND_LOGS)

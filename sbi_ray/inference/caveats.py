"""Which warnings undermine a verdict, and which only inform."""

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


def undermines(warning: str) -> bool:
    """Every warning does, unless it is known to leave the intervals valid."""
    return not warning.startswith(_ONLY_INFORM)

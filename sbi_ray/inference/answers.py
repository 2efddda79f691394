"""What a method finds for one target, or why it finds nothing."""

from typing import NamedTuple, Self

import numpy as np

from sbi_ray.inference.estimands import Estimand
from sbi_ray.inference.fitting.arms import Arms


class Answer(NamedTuple):
    estimate: float | None
    lower: float | None
    upper: float | None
    status: str = "ok"
    warnings: tuple[str, ...] = ()
    monte_carlo_error: float | None = None
    p_value: float | None = None

    @classmethod
    def none(cls, status: str, *warnings: str) -> Self:
        return cls(None, None, None, status, warnings)

    def within(self, low: float, high: float) -> "Answer":
        estimate, lower, upper = (None if x is None else min(max(x, low), high) for x in self[:3])
        return self._replace(estimate=estimate, lower=lower, upper=upper)


NO_OVERLAP = Answer.none(
    "no_overlap",
    "The arms never ran side by side, so drift cannot be told from a difference between them. "
    "If they were open together and their means were constant, give the design and --drift none.",
)


def obstacle(arms: Arms, target: Estimand, names: tuple[str, ...]) -> Answer | None:
    """Why the log supports no interval for the target, if it does not."""
    for arm in sorted(target.arms, key=lambda arm: arms.totals.counts[arm]):
        pulls = arms.totals.counts[arm]
        if pulls == 0:
            status, reason = "never_pulled", "was never pulled, so nothing is known of its mean"
        elif pulls == 1 and not arms.binary:
            status, reason = "one_pull", "has one outcome, which says nothing of its spread"
        elif arms.sds[arm] <= 4 * np.spacing(abs(arms.means[arm])):
            status, reason = "constant_outcomes", "has equal outcomes, so its spread is unknown"
        else:
            continue
        return Answer.none(status, f"{names[arm]!r} {reason}. Collect more data.")
    return None

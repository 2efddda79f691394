"""What a method finds for one target, or why it finds nothing."""

from typing import NamedTuple, Self

from sbi_ray.core.notices import Code, Notice
from sbi_ray.inference.model.estimands import Estimand
from sbi_ray.inference.model.fitting.arms import Arms
from sbi_ray.inference.model.fitting.equal_outcomes import lack_spread


class Answer(NamedTuple):
    estimate: float | None
    lower: float | None
    upper: float | None
    status: str = "ok"
    notices: tuple[Notice, ...] = ()
    monte_carlo_error: float | None = None
    p_value: float | None = None

    @classmethod
    def none(cls, status: str, *notices: Notice) -> Self:
        return cls(None, None, None, status, notices)

    @classmethod
    def refused(cls, code: Code, reason: str) -> Self:
        """No interval, for a reason whose code is also the row's status."""
        return cls.none(code.value, Notice.of(code, reason))

    def estimated_as(self, estimate: float | None) -> "Answer":
        """With this estimate in place of its own, and an interval that is stretched to hold it."""
        if estimate is None or self.lower is None or self.upper is None:
            return self
        lower, upper = min(self.lower, estimate), max(self.upper, estimate)
        return self._replace(estimate=estimate, lower=lower, upper=upper)

    def within(self, low: float, high: float) -> "Answer":
        estimate, lower, upper = (None if x is None else min(max(x, low), high) for x in self[:3])
        return self._replace(estimate=estimate, lower=lower, upper=upper)


IMMATURE = "immature"  # the status of a target none of whose units is mature
NO_OVERLAP = Answer.refused(
    Code.NO_OVERLAP,
    "The arms never ran side by side, so drift cannot be told from a difference between them. "
    "If they were open together and their means were constant, give the design and --drift none.",
)


def obstacle(
    arms: Arms, target: Estimand, names: tuple[str, ...], remedy: str = "Collect more data."
) -> Answer | None:
    """Why the log supports no interval for the target, if it does not."""
    for arm in sorted(target.arms, key=lambda arm: arms.totals.counts[arm]):
        pulls = arms.totals.counts[arm]
        if pulls == 0:
            code, reason = Code.NEVER_PULLED, "was never pulled, so nothing is known of its mean"
        elif pulls == 1 and not arms.binary:
            code, reason = Code.ONE_PULL, "has one outcome, which says nothing of its spread"
        elif lack_spread(arms.means, arms.sds)[arm]:
            code, reason = Code.CONSTANT_OUTCOMES, "has equal outcomes, so its spread is unknown"
        else:
            continue
        return Answer.refused(code, f"{names[arm]!r} {reason}. {remedy}")
    return None

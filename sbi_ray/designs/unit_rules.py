"""The rules that the per-unit kernel knows. Each gives the unit to the arm of highest score.

`rescaled` is the same rule for outcomes that are measured from `origin`, in `unit`s.
"""

from typing import NamedTuple


class IndexRule(NamedTuple):
    """The score is mean + bonus / sqrt(n)."""

    bonus: float

    def rescaled(self, origin: float, unit: float) -> "IndexRule":
        return IndexRule(self.bonus / unit)


class TextbookRule(NamedTuple):
    """An index rule with the variations of textbooks, kept apart so that they slow no other."""

    bonus: float
    elapsed: bool  # whether the bonus is multiplied by sqrt(2 log t) after t units
    first_wins_ties: bool

    def rescaled(self, origin: float, unit: float) -> "TextbookRule":
        return self._replace(bonus=self.bonus / unit)


class BetaRule(NamedTuple):
    """The score is a draw from the arm's Beta posterior."""

    prior_alpha: float
    prior_beta: float

    def rescaled(self, origin: float, unit: float) -> "BetaRule":
        return self


class GaussianRule(NamedTuple):
    """The score is a draw from the arm's Gaussian posterior."""

    prior_mean: float
    prior_precision: float
    outcome_sd: float  # 0 for each arm's own

    def rescaled(self, origin: float, unit: float) -> "GaussianRule":
        mean, precision = (self.prior_mean - origin) / unit, self.prior_precision * unit**2
        return GaussianRule(mean, precision, self.outcome_sd / unit)


UnitRule = IndexRule | TextbookRule | BetaRule | GaussianRule

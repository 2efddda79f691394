"""Numbers rounded to the precision they have."""

import math
from typing import NamedTuple, Self

from sbi_ray.core.interval import Interval


def target_name(row: Interval) -> str:
    return row.arm if row.reference is None else f"{row.arm} vs {row.reference}"


class Scale(NamedTuple):
    """How the numbers that belong to one interval are written."""

    decimals: int | None  # None if there is no width to go by
    factor: int = 1
    suffix: str = ""
    signed: bool = False

    @classmethod
    def of(cls, row: Interval, rate: bool) -> Self:
        """To about a fiftieth of the row's width, beyond which lies simulation noise."""
        factor, signed = 100 if rate else 1, row.reference is not None
        decimals = _decimals(row.lower, row.upper, factor / 50)
        return cls(decimals, factor, "%" * (rate and not signed), signed)

    @classmethod
    def of_lift(cls, row: Interval) -> Self:
        decimals = _decimals(row.lift_lower, row.lift_upper, 100 / 10)
        return cls(max(decimals or 0, 0), 100, "%", signed=True)

    @classmethod
    def to_tenths_of(cls, lower: float, upper: float) -> Self:
        """For a gain or a loss, to about a tenth of its interval's width."""
        return cls(_decimals(lower, upper, 1 / 10), signed=True)

    def number(self, value: float | None) -> str:
        if value is None:
            return ""
        value, sign = value * self.factor + 0.0, "+" * (self.signed and value != 0)
        if math.isinf(value):
            return f"{value:{sign}}".replace("inf", "∞")
        if self.decimals is None:
            return f"{value:{sign}.{4 if self.factor > 1 else 6}g}{self.suffix}"
        if not (short := round(value, self.decimals) + 0.0):
            sign = ""
        return f"{short:{sign},.{max(self.decimals, 0)}f}{self.suffix}"

    def span(self, lower: float | None, upper: float | None) -> str:
        return "" if lower is None or upper is None else f"{self._end(lower)} to {self._end(upper)}"

    def _end(self, value: float) -> str:
        """Rounding must not hide on which side of zero a difference's end lies."""
        size = abs(value) * self.factor
        if self.signed and self.decimals is not None and 0 < size <= 10.0**-self.decimals / 2:
            return f"{value * self.factor:+.1g}{self.suffix}"
        return self.number(value)


def _decimals(lower: float | None, upper: float | None, share: float) -> int | None:
    width = math.nan if lower is None or upper is None else upper - lower
    return math.ceil(-math.log10(width * share)) if 0 < width < math.inf else None


def lift_text(row: Interval) -> str:
    scale = Scale.of_lift(row)
    span = scale.span(row.lift_lower, row.lift_upper)
    return span and f"{scale.number(row.lift)} ({span})"


def rounded_p_value(p_value: float | None) -> str:
    """Smaller ones mostly tell the number of simulations."""
    return "" if p_value is None else "<0.001" if p_value < 0.001 else f"{p_value:#.2g}"


def percent(level: float) -> str:
    return f"{100 * level:g}%"

"""Numbers rounded to the precision they have."""

import math

from sbi_ray.core.interval import Interval


def target_name(row: Interval) -> str:
    return row.arm if row.reference is None else f"{row.arm} vs {row.reference}"


def rounded(value: float | None, row: Interval) -> str:
    """`value` to about a fiftieth of the row's width, beyond which lies simulation noise."""
    if value is None:
        return ""
    width = math.nan if row.lower is None or row.upper is None else row.upper - row.lower
    if not 0 < width < math.inf:
        return f"{value:.6g}"
    decimals = math.ceil(-math.log10(width / 50))
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"


def rounded_p_value(p_value: float | None) -> str:
    """Smaller ones mostly tell the number of simulations."""
    return "" if p_value is None else "<0.001" if p_value < 0.001 else f"{p_value:#.2g}"


def percent(level: float) -> str:
    return f"{100 * level:g}%"

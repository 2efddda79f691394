"""Turning each kind of row into totals, and refusing totals that no outcomes could give.

Every kind comes down to a count n, a sum and the squared deviations S from the mean:

    k successes            S = k (n - k) / n
    sum and sum_squares    S = sum_squares - sum**2 / n
    mean and sd            S = (n - 1) sd**2,  where sd**2 = variance = n standard_error**2

The second loses digits when the mean is large beside the spread, so a bound on that loss is kept
with it. Further metrics and covariates are read by the same rules as the reward.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.core.totals import binary_deviations
from sbi_ray.logs.detect import values
from sbi_ray.logs.detect.hints import PENDING_WORDS
from sbi_ray.logs.detect.metrics import MetricColumns
from sbi_ray.logs.detect.proportions import successes_of
from sbi_ray.logs.kinds import MEASURED, RowKind, TotalRows, UnitRows
from sbi_ray.logs.limits import MAX_MAGNITUDE
from sbi_ray.logs.names import says_percent
from sbi_ray.logs.remedies import spread_remedy
from sbi_ray.logs.sources.arrays import matches
from sbi_ray.logs.sources.source import Chunk

_EPSILON = float(np.finfo(np.float64).eps)
# The share by which sum_squares may fall short of sum**2 / n before the row is refused. It allows
# for totals printed with five or six digits. The shortfall still counts as lost to rounding.
_PRINTING_ERROR = 1e-4
_SETTLED = r"(?i)^\s*(done|complete|completed|final|resolved|observed|known|settled)\s*$"
_FLAG = r"(?i)^\s*(true|yes|y|t|wahr|vrai|false|no|n|f|falsch|faux|\PL*)\s*$"
_FILL_METRIC = (
    "If that means that nothing happened, export 0 there, as COALESCE does in SQL and fillna(0) "
    "in pandas. If the value is yet to come, make the row's reward empty too, and give --pending "
    "drop."
)
_FILL_COVARIATE = (
    "Export one fixed number, such as 0, wherever it is unknown. The intervals stay valid."
)


class RowTotals(NamedTuple):
    """The counts and the reward's fields of `Cells`, with an entry per row."""

    counts: Integers
    origin: Floats
    excess: Floats
    squared_deviations: Floats
    rounding: Floats
    binary: Flags


def without_empty_rows(chunk: Chunk, kind: RowKind, further: Iterable[str]) -> Chunk:
    """The chunk without totals that have no number at all, as of a batch that had not begun."""
    if isinstance(kind, UnitRows):
        return chunk
    roles = [*kind.roles, *further]
    empty = np.logical_and.reduce([values.absent(chunk, role) for role in roles])
    return chunk.take(~empty) if empty.any() else chunk


def row_totals(
    chunk: Chunk, kind: RowKind, *, drop_pending: bool, rate_is_percent: bool = False
) -> tuple[RowTotals, Flags]:
    """Each row's totals, and which rows' outcomes are pending. Of those, only counts are real."""
    role = kind.measured
    if isinstance(kind, UnitRows):
        counts = np.ones(len(chunk.rows), np.int64)
        outcomes = np.empty(len(counts))
        if "pending" not in chunk.columns and values.clean_numbers(chunk, role, outcomes):
            return of_units(outcomes, counts), np.zeros(len(counts), np.bool_)
    else:
        counts = values.counts(chunk, kind.roles[0])
    pending = values.absent(chunk, role) & (counts > 0)
    if "pending" in chunk.columns:
        flagged = _flagged(chunk)
        if isinstance(kind, TotalRows):
            chunk.refuse(
                flagged,
                "pending",
                "would be read as failures if the totals include them. Take them out of the "
                "totals, then give --column pending= to ignore this column.",
            )
        pending |= flagged
    if not pending.any():
        return _known_totals(chunk, role, counts, rate_is_percent), pending
    if not drop_pending:
        raise chunk.error(
            int(pending.argmax()),
            f"{role} is missing or pending. Fill it in (with 0 if nothing happened), or leave "
            "such rows out with --pending drop.",
        )
    totals = RowTotals._make((counts, *np.zeros((4, len(counts))), np.ones_like(pending)))
    if not pending.all():
        known = _known_totals(chunk.take(~pending), role, counts[~pending], rate_is_percent)
        for column, known_values in zip(totals, known, strict=True):
            column[~pending] = known_values
    return totals, pending


def _known_totals(
    chunk: Chunk, measured: str, counts: Integers, rate_is_percent: bool
) -> RowTotals:
    """The totals of rows that have `counts` units, and of which none is pending."""
    readers: dict[str, Callable[[Chunk, Integers], RowTotals]] = {
        "outcome": _units,
        "successes": _successes,
        "rate": partial(_rates, is_percent=rate_is_percent),
        "sum": _sums,
        "mean": _means,
    }
    return readers[measured](chunk, counts)


def _flagged(chunk: Chunk) -> Flags:
    """Where the pending column is true, or says pending in words."""
    column = values.plain(chunk, "pending")
    flagged, worded = np.zeros((2, len(column)), np.bool_)
    if values.is_text(column.type):
        flagged = matches(column, PENDING_WORDS)
        worded = values.absent(chunk, "pending") | matches(column, _SETTLED)
        chunk.refuse(
            ~(worded | matches(column, _FLAG)),
            "pending",
            "is neither true nor false. Write it so, or give --column pending= to ignore this "
            "column.",
        )
    if not worded.all():
        rest = chunk.take(~worded)
        flagged[~worded] = values.numbers(rest, "pending", needed=worded[~worded]) != 0
    return flagged


def _units(chunk: Chunk, ones: Integers) -> RowTotals:
    return of_units(values.numbers(chunk, "outcome"), ones)


def of_units(outcomes: Floats, ones: Integers) -> RowTotals:
    zeros = np.zeros(len(outcomes))
    binary = (outcomes == 0) | (outcomes == 1)
    return RowTotals(ones, outcomes, zeros, zeros, zeros, binary)


def _successes(chunk: Chunk, trials: Integers) -> RowTotals:
    if values.is_text((column := values.plain(chunk, "successes")).type):
        chunk.refuse(
            matches(column, "%"),
            "successes",
            "is a rate. Name its column with --column rate=NAME instead.",
        )
    successes = values.counts(chunk, "successes", needed=trials > 0).astype(np.float64)
    chunk.refuse(successes > trials, "successes", "is more than the trials. Correct the counts.")
    return _binary(trials, successes)


def _rates(chunk: Chunk, trials: Integers, *, is_percent: bool) -> RowTotals:
    return _binary(trials, successes_of(chunk, trials, header_says_percent=is_percent))


def _binary(trials: Integers, successes: Floats) -> RowTotals:
    zeros = np.zeros_like(successes)
    deviations = binary_deviations(trials, successes)
    return RowTotals(trials, zeros, successes, deviations, zeros, np.ones(len(trials), np.bool_))


def _sums(chunk: Chunk, n: Integers) -> RowTotals:
    sums = values.numbers(chunk, "sum", needed=n > 0)
    chunk.refuse((n == 0) & (sums != 0), "sum", "is impossible with n = 0. Correct the row.")
    means = sums / np.maximum(n, 1)
    if "sum_squares" not in chunk.columns:
        return _with_spread(chunk, n, means)
    squares = values.numbers(chunk, "sum_squares", needed=n > 0, limit=MAX_MAGNITUDE**2)
    deviations = squares - sums * means
    # A single outcome has no deviation, and no outcomes have a negative one.
    discrepancy = np.where(n <= 1, np.abs(deviations), np.maximum(-deviations, 0))
    chunk.refuse(
        discrepancy > _PRINTING_ERROR * squares,
        "sum_squares",
        "is impossible with this n and sum. Give the sum of each outcome's square, in full, "
        "or the columns n, mean and sd.",
    )
    binary = (sums == squares) & (sums % 1 == 0) & (sums <= n)
    # Adding up n squares, then printing 15 digits, costs about this much.
    rounding = np.maximum(_EPSILON * (32 + np.sqrt(n)) * squares, discrepancy)
    deviations = np.where((deviations > rounding) & (n > 1), deviations, 0)
    # Short binary fractions, such as 5 or 2.5, are squared and added with no rounding at all.
    constant = (squares == sums * means) & (means * 256 % 1 == 0) & (squares < 2**53)
    rounding[binary | constant | (n <= 1)] = 0
    return RowTotals(n, means, sums - n * means, deviations, rounding, binary)


def _means(chunk: Chunk, n: Integers) -> RowTotals:
    return _with_spread(chunk, n, values.numbers(chunk, "mean", needed=n > 0))


def _with_spread(chunk: Chunk, n: Integers, means: Floats) -> RowTotals:
    role = next(role for role in ("sd", "variance", "standard_error") if role in chunk.columns)
    limit = MAX_MAGNITUDE**2 if role == "variance" else MAX_MAGNITUDE
    spread = values.numbers(chunk, role, needed=n > 1, limit=limit)
    chunk.refuse(spread < 0, role, "is negative. Correct it.")
    chunk.refuse((n == 1) & (spread > 0), role, "is impossible with n = 1. Make it 0 or empty.")
    variances = spread if role == "variance" else spread**2 * (1 if role == "sd" else n)
    chunk.refuse(variances > MAX_MAGNITUDE**2, role, "is too large. Rescale the outcomes.")
    means = np.where(n > 0, means, 0)
    deviations = np.maximum(n - 1, 0) * variances
    successes = np.clip(np.rint(n * means), 0, n)
    binary = np.isclose(n * means, successes, rtol=1e-13, atol=0) & np.isclose(
        deviations, binary_deviations(n, successes), rtol=1e-12, atol=0
    )
    zeros = np.zeros_like(means)
    return RowTotals(n, means, zeros, deviations, zeros, binary)


def as_reward(chunk: Chunk, metric: MetricColumns) -> Chunk:
    """The metric's columns, under the roles that they would have if it were the reward."""
    columns = {role: chunk.columns[metric.key(role)] for role in metric.positions}
    rows = (chunk.metric_rows or {}).get(metric.name, chunk.rows)
    return Chunk(chunk.source, columns, rows, titles=metric.names)


def metric_totals(chunk: Chunk, metric: MetricColumns, counts: Integers) -> RowTotals:
    """A further metric's totals. `chunk` comes from `as_reward`, and `counts` are its units."""
    role = next(role for role in MEASURED if role in metric.positions)
    # Not dropped as pending: where revenue is empty for all who bought nothing, only buyers stay.
    if (missing := values.absent(chunk, role) & (counts > 0)).any():
        remedy = _FILL_COVARIATE if metric.is_covariate else _FILL_METRIC
        raise chunk.error(int(missing.argmax()), f"{chunk.title(role)} has no value. {remedy}")
    if "n" in metric.positions:
        chunk.refuse(
            values.counts(chunk, "n", needed=counts > 0) != counts,
            "n",
            f"is not the row's number of units. Total {metric.name!r} over all of them, with one "
            "value for each and 0 where nothing happened.",
        )
    if role == "successes":
        successes = values.numbers(chunk, role, needed=counts > 0)
        chunk.refuse(
            (successes % 1 != 0) | (successes < 0) | (successes > counts),
            role,
            "cannot be a count of the row's units, and other totals need a spread. "
            + spread_remedy(metric.name),
        )
    return _known_totals(chunk, role, counts, says_percent(metric.names.get("rate", "")))

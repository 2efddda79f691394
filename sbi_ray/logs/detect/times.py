"""Reading a column of times as microseconds since 1970.

Times come as Arrow timestamps, as text, or as numbers: Unix times, digits such as 2025013108 and
31012025, or a spreadsheet's day numbers such as 45688.25.
"""

from datetime import UTC, timedelta
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.logs.detect import dates, values
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.sources.arrays import as_mask, as_numpy, matches
from sbi_ray.logs.sources.source import Chunk
from sbi_ray.logs.timing import DAY, EPOCH, SECOND

# The years 1989 to 2128. The range spans less than a factor of 1,000, so that size alone tells
# seconds from milliseconds, microseconds and nanoseconds.
_UNIX_SECONDS = (6e8, 5e9)
_DAY_NUMBER = r"^\d{5}(,\d+)?$"  # a spreadsheet's, with a decimal comma
_NOT_A_TIME = (
    "is not a date and time. Write it like 2025-01-31T08:00Z, name the column of times with "
    "--column time=NAME, or ignore this one with --column time=."
)
MIXED_ZONES = "Give all the times a zone, or none."
Numerals: TypeAlias = Literal["year first", "year last", "spreadsheet", "count"]

_YEAR_FIRST = "YYYYMMDDhhmmss"
_DAY_NUMBER_OF_1970 = 25_569
_DAY_NUMBERS = (36_526, 54_789)  # the years 2000 to 2049
# The longest span, about three years, of numbers that are taken for a spreadsheet's days.
# Durations, and seconds of the day, that happen to lie in that range are spread more widely.
_MOST_DAYS = 1_100


class Clock:
    """Reads one source's times, holding what its earlier rows have settled."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.needs_dates = bool(options.cuts_times or options.events)  # and not only an order
        self.order: str | None = options.dates
        # Whether the times are instants, or readings of a clock in no stated zone.
        self.zoned: bool | None = None
        self.numerals: Numerals | None = None  # how times that are numbers are written

    def read(self, chunk: Chunk) -> Integers:
        """Each row's time in microseconds. Times without a zone are counted as if in UTC."""
        column = values.plain(chunk, "time")
        values.refuse_missing(chunk, "time", as_mask(pc.is_null(column, nan_is_null=True)))
        if pa.types.is_date(column.type):
            column = column.cast(pa.timestamp("us"))
        if pa.types.is_large_string(column.type):
            column = _cast(column)
        if pa.types.is_large_string(column.type):
            times, zoned = self._parsed(chunk, column)
        elif pa.types.is_timestamp(column.type):
            zoned = bool(column.type.tz)
            column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
            times = as_numpy(column.cast(pa.int64())).astype(np.int64)
        elif pa.types.is_temporal(column.type):
            raise chunk.error(0, f"time {_NOT_A_TIME}")
        else:
            times, zoned = self._from_numbers(chunk, column)
        if self.zoned not in (None, zoned):
            raise chunk.error(0, f"only some times have a zone. {MIXED_ZONES}")
        self.zoned = zoned
        return times

    def _from_numbers(self, chunk: Chunk, column: pa.Array) -> tuple[Integers, bool]:
        numbers = as_numpy(column.cast(pa.float64(), safe=False)).astype(np.float64)
        self.numerals = self.numerals or _numerals_of(numbers)
        if self.numerals in ("year first", "year last"):
            return self._parsed(chunk, _as_dates(numbers, self.numerals))
        if self.numerals == "spreadsheet" and self.needs_dates:
            chunk.refuse(~_are_day_numbers(numbers), "time", _NOT_A_TIME)
            return _from_day_numbers(numbers) * SECOND, False
        return self._unix(chunk, numbers), True

    def _unix(self, chunk: Chunk, numbers: Floats) -> Integers:
        """Microseconds from Unix times in any unit, or from bare counts that only give an order."""
        scale = np.zeros(len(numbers))
        # Any count gives an order. But unless it is named or sorted, it may be a duration.
        steps = np.diff(numbers)
        is_known = "time" in self.options.columns or self.numerals == "spreadsheet"
        if (is_known or (steps >= 0).all() or (steps <= 0).all()) and not self.needs_dates:
            scale[np.abs(numbers) < _UNIX_SECONDS[0]] = SECOND
        for per_second in (1, 1e3, 1e6, 1e9):
            low, high = (limit * per_second for limit in _UNIX_SECONDS)
            scale[(numbers >= low) & (numbers < high)] = SECOND / per_second
        chunk.refuse(scale == 0, "time", _NOT_A_TIME)
        return np.rint(numbers * scale).astype(np.int64)

    def _parsed(self, chunk: Chunk, column: pa.Array) -> tuple[Integers, bool]:
        encoded = pc.dictionary_encode(column)
        texts, indices = encoded.dictionary.to_pylist(), as_numpy(encoded.indices).astype(np.int64)
        values.refuse_missing(chunk, "time", np.array([not t.strip() for t in texts])[indices])
        orders: tuple[str, ...] = (self.order,) if self.order else ()
        orders = orders or dates.possible_orders(
            texts, lambda index: chunk.place(int((indices == index).argmax()))
        )
        first, *others = ([dates.parse_moment(text, order) for text in texts] for order in orders)
        chunk.refuse(np.array([moment is None for moment in first])[indices], "time", _NOT_A_TIME)
        for other in others:
            differs = np.array([a != b for a, b in zip(first, other, strict=True)])
            chunk.refuse(differs[indices], "time", dates.AMBIGUOUS)
        self.order = None if others else orders[0]
        moments = list(filter(None, first))
        zoned = np.array([bool(time.tzinfo) for time, _ in moments])
        chunk.refuse((zoned != zoned[0])[indices], "time", f"is unlike the others. {MIXED_ZONES}")
        microseconds = [
            (time.replace(tzinfo=time.tzinfo or UTC) - EPOCH) // timedelta(microseconds=1)
            + int(fraction * SECOND)
            for time, fraction in moments
        ]
        return np.array(microseconds, np.int64)[indices], bool(zoned[0])


def _cast(text: pa.Array) -> pa.Array:
    """Arrow's fast reading of ISO times or of numbers, if one fits the whole column."""
    for kind in (pa.timestamp("ns", "UTC"), pa.timestamp("ns"), pa.float64()):
        try:
            text[:1].cast(kind)  # failing is slow, so fail on one value
            return text.cast(kind)
        except pa.ArrowInvalid:
            pass
    if matches(text[:1], _DAY_NUMBER).all() and matches(text, _DAY_NUMBER).all():
        return pc.replace_substring(text, ",", ".").cast(pa.float64())
    return text


def _numerals_of(numbers: Floats) -> Numerals:
    """How a column of numbers writes its times.

    Digits that spell a date are taken for one: as Unix seconds, 2025013108 would lie in 2034.
    """
    if _are_day_numbers(numbers).all() and np.ptp(numbers) <= _MOST_DAYS:
        return "spreadsheet"
    if not ((numbers >= 1e6) & (numbers < 1e14) & (np.floor(numbers) == numbers)).all():
        return "count"
    distinct = np.unique(numbers)
    if all(_year_first(f"{number:.0f}") for number in distinct):
        return "year first"
    # A few Unix seconds can spell such a date by chance, but not two different days.
    spelled = dates.with_separators([f"{number:.0f}" for number in distinct])
    is_certain = spelled and (distinct[-1] < 1e8 or len({text.split()[0] for text in spelled}) > 1)
    return "year last" if is_certain else "count"


def _as_dates(numbers: Floats, kind: Numerals) -> pa.Array:
    """The numbers as text that `dates` reads, and as "?" where they spell no date."""
    distinct, inverse = np.unique(numbers, return_inverse=True)
    spell = _year_first if kind == "year first" else _year_last
    texts = [spell(str(number).removesuffix(".0")) or "?" for number in distinct.tolist()]
    return pa.array([texts[at] for at in inverse.tolist()], pa.large_string())


def _year_first(digits: str) -> str | None:
    fits = len(digits) in (8, 10, 12, 14)
    time = dates.from_digits(digits, _YEAR_FIRST[: len(digits)]) if fits else None
    return time.isoformat() if time else None


def _year_last(digits: str) -> str | None:
    spelled = dates.with_separators([digits])
    return spelled[0] if spelled else None


def _are_day_numbers(numbers: Floats) -> Flags:
    return (numbers >= _DAY_NUMBERS[0]) & (numbers < _DAY_NUMBERS[1])


def _from_day_numbers(numbers: Floats) -> Integers:
    """Seconds since 1970, from a spreadsheet's day numbers.

    Rounding to seconds keeps 08:00, which is printed as .33333, out of the hour before.
    """
    return np.rint((numbers - _DAY_NUMBER_OF_1970) * DAY).astype(np.int64)

"""Dates and times written as text, and whether a column has the day or the month first."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from itertools import takewhile

from sbi_ray.errors import InputError

# The fraction of a second is kept apart because datetime drops nanoseconds.
Moment = tuple[datetime, Decimal]
ORDERS = ("day-first", "month-first")
AMBIGUOUS = "may have the day or the month first. Give --dates day-first or --dates month-first."

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)
}
_YEAR_LAST_DIGITS = re.compile(r"(\d\d?)(\d\d)(199\d|20\d\d)(\d\d)?(\d\d)?(\d\d)?(?:[.,]0)?")
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<part>[.,]\d+)?)?)?"
    r"\s*(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?)?"
)
_EITHER_WAY, *_ONE_WAY = (
    re.compile(r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?" + date + _CLOCK)
    for date in (
        rf"(?P<first>\d\d?)[-/.] ?(?P<next>\d\d?)[-/.] ?{_YEAR}",
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})[-/](?P<month>\d\d?)",
        rf"(?P<day>\d\d?)\.?[- ](?P<month>[a-z]+)\.?,?[- ]{_YEAR}",
        r"(?P<month>[a-z]+)\.? (?:(?P<day>\d\d?)(?:st|nd|rd|th)?,? )?(?P<year>\d{4})",
    )
)


def parse_moment(text: str, order: str) -> Moment | None:
    """The moment that the text states, or None. `order` settles dates such as 01/02/2025."""
    text = text.strip().lower()
    matches = (pattern.fullmatch(text) for pattern in (_EITHER_WAY, *_ONE_WAY))
    if not (match := next(filter(None, matches), None)):
        return None
    parts = match.groupdict("")
    if "first" in parts:
        day, month = (parts["first"], parts["next"])[:: 1 if order == "day-first" else -1]
    else:
        day, month = parts.get("day") or "1", parts["month"]
    hour, zone = int(parts["hour"] or 0), re.sub("utc|gmt|z", "", parts["zone"])
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    year = parts["year"] if len(parts["year"]) == 4 else "20" + parts["year"]
    clock = f"{hour:02}:{parts['minute'] or '00'}:{parts['second'] or '00'}"
    try:
        date = f"{year}-{_MONTH_NUMBERS.get(month) or int(month):02}-{int(day):02}"
        time = datetime.fromisoformat(f"{date}T{clock}{zone or 'Z' * bool(parts['zone'])}")
    except ValueError:
        return None
    return time, Decimal(parts["part"].replace(",", ".") or 0)


def from_digits(digits: str, layout: str) -> datetime | None:
    """A time written without separators, in a layout such as DDMMYYYYhh."""
    if not digits.isdecimal() or len(digits) > len(layout):
        return None
    digits = digits.zfill(len(layout))  # a spreadsheet drops the first zero
    fields = {run[0][0]: int(digits[slice(*run.span())]) for run in re.finditer(r"(.)\1+", layout)}
    year = fields.get("Y", 0) + (0 if "YYYY" in layout else 2000)
    clock = (fields.get(letter, 0) for letter in "hms")
    try:
        time = datetime(year, fields.get("M", 1), fields.get("D", 1), *clock)  # type: ignore[arg-type]
    except ValueError:
        return None
    return time if 1990 <= year < 2100 else None


@lru_cache(maxsize=4096)  # a fleet's experiments share their days
def seconds_of(label: str, order: str) -> float | None:
    """Since 1970, on the label's own clock. None if it is no date."""
    moment, is_digits = parse_moment(label, order), len(label) in (8, 10)
    time = moment[0] if moment else is_digits and from_digits(label, "YYYYMMDDhh"[: len(label)])
    return time.replace(tzinfo=UTC).timestamp() if time else None


def with_separators(labels: Sequence[str]) -> list[str] | None:
    """The labels as dates that `parse_moment` reads, if all are like 31012025 or 3101202508."""
    matches = list(takewhile(bool, map(_YEAR_LAST_DIGITS.fullmatch, labels)))
    texts = [
        f"{match[1]}/{match[2]}/{match[3]} {match[4] or '00'}:{match[5] or '00'}:{match[6] or '00'}"
        for match in filter(None, matches)
    ]
    is_whole = len(texts) == len(labels)
    fits = is_whole and any(all(parse_moment(text, order) for text in texts) for order in ORDERS)
    return texts if fits else None


def possible_orders(texts: Sequence[str], place: Callable[[int], str]) -> tuple[str, ...]:
    """Those of ORDERS that fit a whole column. A number above 12 proves itself the day."""
    proofs: dict[str, int] = {}
    short_years: dict[int, int] = {}
    for index, text in enumerate(texts):
        if match := _EITHER_WAY.fullmatch(text.strip().lower()):
            for order, day in zip(ORDERS, (match["first"], match["next"]), strict=True):
                if int(day) > 12:
                    proofs.setdefault(order, index)
            if len(match["year"]) == 2:
                short_years.setdefault(int(match["year"]), index)
    if len(proofs) == 2:
        earlier, later = sorted(proofs.values())
        raise InputError(
            f"{place(later)}: {texts[later]!r} and {texts[earlier]!r} cannot both have the day "
            "first, nor both the month. Write the column's dates alike."
        )
    # 25-01-31 and 25-02-01, read with the year last, would lie thirty years apart.
    if short_years and max(short_years) - min(short_years) > 2:
        index = short_years[max(short_years)]
        raise InputError(
            f"{place(index)}: {texts[index]!r} may have the year first. Write years in full or, "
            "if the year is last, give --dates day-first or --dates month-first."
        )
    return tuple(proofs) or ORDERS

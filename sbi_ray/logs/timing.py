"""Lengths of time and moments, as people type them in options. Times are in microseconds."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sbi_ray.core.arrays import Integers
from sbi_ray.errors import InputError

DAY, SECOND = 86_400, 10**6
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECONDS = {
    **dict.fromkeys(("s", "second"), 1),
    **dict.fromkeys(("min", "minute"), 60),
    **dict.fromkeys(("h", "hour"), 3_600),
    **dict.fromkeys(("d", "day"), DAY),
    **dict.fromkeys(("w", "week"), 7 * DAY),
}
_LONGEST = 3_660 * DAY
_A_MOMENT = "Write it like 2025-01-31, 2025-01-31T09:30 or 2025-01-31T09:30Z"


class Window(NamedTuple):
    """How long a metric's outcomes take to arrive, and up to when they are known."""

    text: str  # a length, or a plain number of batches
    as_of: int | None  # None for the end of the log's last batch
    since: int = 0  # when its table's events begin, if there are enough of them to tell

    @property
    def batches(self) -> int | None:
        return int(self.text) if self.text.isdecimal() else None


def period_steps(period: str) -> tuple[int, int]:
    """The seconds in a step of the calendar, and how many steps make a period."""
    match = re.fullmatch(r"([1-9]\d{0,4})? ?([a-z]+?)s?", period.strip().lower())
    if not match or match[2] not in _SECONDS:
        raise ValueError("Write hour, day, week, or a length such as 6h, 15min or 2d")
    seconds = int(match[1] or 1) * _SECONDS[match[2]]
    if DAY % seconds and seconds % DAY:
        raise ValueError("Give a length that divides a day evenly, or a whole number of days")
    step = max(min(seconds, DAY), _SECONDS[match[2]])
    return step, seconds // step


def length_of(text: str) -> int:
    """Of a text such as 7d, 1.5h or -28d. Raises ValueError, which validation reports."""
    match = re.fullmatch(r"(-?\d+(?:\.\d+)?) ?([a-z]+?)s?", text.strip().lower())
    if not match or match[2] not in _SECONDS:
        raise ValueError("Write a length such as 7d, 12h, 30min or 2w")
    if abs(seconds := float(match[1]) * _SECONDS[match[2]]) > _LONGEST:
        raise ValueError("Give at most ten years")
    return round(seconds * SECOND)


def moment_of(text: str) -> datetime:
    """Raises ValueError, which validation reports."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(_A_MOMENT) from None
    if not 1970 <= moment.year < 3000:
        raise ValueError(_A_MOMENT)
    return moment


def on_clock(text: str, zoned: bool | None, timezone: str) -> int:
    """A moment as a log counts its times: as instants if `zoned`, or else as readings of a clock.

    Whichever of the two has no zone is taken to be in `timezone`.
    """
    moment, zone = moment_of(text), ZoneInfo(timezone)
    moment = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    moment = moment if zoned else moment.astimezone(zone).replace(tzinfo=UTC)
    return (moment - EPOCH) // timedelta(microseconds=1)


def written(time: int, zoned: bool | None, timezone: str, with_clock: bool = True) -> str:
    """One of a log's times, as it reads in `timezone`."""
    moment = EPOCH + timedelta(microseconds=int(time))
    moment = moment.astimezone(ZoneInfo(timezone)) if zoned else moment
    return f"{moment:%Y-%m-%d %H:%M}" if with_clock else f"{moment:%Y-%m-%d}"


def has_clock(times: Integers) -> bool:
    """Whether any is not a midnight, as all dates are."""
    return bool((times % (DAY * SECOND)).any())


def read_updates(path: Path) -> tuple[str, ...]:
    """The moments in a file that has one on each line, after a header or none."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "it is not text"
        raise InputError(f"--updates {path}: cannot be read ({reason}). Check the path.") from None
    moments = []
    for number, line in enumerate(lines, 1):
        text = line.strip().strip('"')
        try:
            moments += [moment_of(text).isoformat()] if text else []
        except ValueError as error:
            if number > 1 or any(map(str.isdigit, text)):
                raise InputError(
                    f"{path}, line {number}: {text[:60]!r} is no time. {error}."
                ) from None
    if not moments:
        raise InputError(f"{path}: has no times. Give each update's, one on each line.")
    return tuple(moments)

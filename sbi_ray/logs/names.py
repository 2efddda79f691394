"""The names that people give their columns, and knowing a header by them."""

import re
from collections.abc import Sequence

from sbi_ray.logs.options import ReadOptions

HEADER_ROWS = 100  # how far down a header is looked for

# Patterns for names without their case, spaces and punctuation.
_ID = "(id|key|no|num|number|index|name|label)?"
DATE = "date|day|week|dt|ds|(event|assignment|exposure|report)date"
TIME = (
    "(time|ts|datetime)(utc)?|(event|assignment|exposure)time|.*timestamp.*"
    "|(created|assigned|exposed|served|logged|recorded|occurred)at"
)
TIMELY_WORD = r"(?i)batch|wave|phase|stage|period|date|time$|(\b|_)(round|day|week|hour|at|ts)$"
COUNTED = "successes|clicks|conversions|rewards"
EITHER = "converted|conversion|reward|success"
_SIZE = (
    "n|trials|impressions|visitors|users|units|sessions|visits|views|exposures|pulls|sent"
    "|count|samplesize"
)
NAMES = {
    "experiment": f"(experiments?|exp){_ID}|test(id|key|name)",
    "batch": f"(batch(es)?|wave|period|round){_ID}|{DATE}",
    "time": TIME,
    "arm": f"(arm|variant|variation|treatment){_ID}",
    "outcome": f"outcome|clicked|click|revenue|clicks|conversions|rewards|{EITHER}",
    "trials": _SIZE,
    "successes": f"{COUNTED}|{EITHER}",
    "n": _SIZE,
    "sum": "sum",
    "sum_squares": "sum(of)?squares|sumsq",
    "mean": "mean|average|avg",
    "sd": "sd|std|stdev|stddev|standarddeviation",
    "pending": "(is|outcome)?pending",
}
_ANY_NAME = re.compile("|".join(NAMES.values()))


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def known_names(cells: Sequence[str], options: ReadOptions) -> int:
    """How many of a row's cells name a column. A row that holds a number is not a header."""
    given = {plain_name(name) for name in options.columns.values()} - {""}
    names = set(map(plain_name, cells))
    if any(name.isdigit() for name in names - given):
        return 0
    return sum(name in given or bool(_ANY_NAME.fullmatch(name)) for name in names)


def header_rank(cells: Sequence[str], options: ReadOptions) -> tuple[int, int]:
    """The first row of the highest rank is the header; those above it are a title."""
    if known_names(cells, options) < 2:
        return 0, sum(any(map(str.isalpha, cell)) for cell in cells)
    arm = re.escape(plain_name(options.columns.get("arm", ""))) or NAMES["arm"]
    return 1, any(re.fullmatch(arm, plain_name(cell)) for cell in cells)


def is_counted(name: str) -> bool:
    return bool(re.fullmatch(COUNTED, plain_name(name)))


def names_experiment(name: str, options: ReadOptions) -> bool:
    if (chosen := options.columns.get("experiment")) is not None:
        return plain_name(name) == plain_name(chosen)
    return bool(re.fullmatch(NAMES["experiment"], plain_name(name)))

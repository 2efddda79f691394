"""The names that people give their columns, and knowing a header by them.

`NAMES` has a pattern for each role, which is matched against a column's `plain_name`. Sources use
it to find the header below a title, and `detect/` to give the columns their roles.
"""

import re
from collections.abc import Sequence

from sbi_ray.errors import InputError
from sbi_ray.logs.options import ReadOptions
from sbi_ray.validation import suggestion

# How far down a header is looked for: beyond any export's preamble, and still quick to search.
HEADER_ROWS = 100
OTHER = "other:"  # in a chunk, begins the key of a column that has no role
FURTHER = "further:"  # and that of a further metric's column
FEW_VALUED = "few:"  # and that of one with few values, which is best left as a dictionary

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
_HEADER_NAMES = {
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
# The last three play no part in finding the header, since a log that has one need not use it.
NAMES = _HEADER_NAMES | {
    "rate": "(conversion|conv|click|clickthrough|success|response|reward)?rate|ctr|cvr|cr",
    "variance": "var|(sample)?variance",
    "standard_error": "se|sem|stderr|stderror|standarderror(of(the)?mean)?",
}
_PERCENT = r"(?i)^\s*[%％]|(?<!\d)[%％]\W*$|(\b|_)(pct|percent|percentage)(\b|_)"
_ANY_NAME = re.compile("|".join(_HEADER_NAMES.values()))


def plain_name(name: str) -> str:
    """The name without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def words(name: str) -> list[str]:
    """The words of a name, in lower case, however they are joined."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def says_percent(name: str) -> bool:
    return bool(re.search(_PERCENT, name))


def names_rate(name: str) -> bool:
    """Whether it names a success rate, as `ctr` and `Conversions (%)` do."""
    measure = "".join(word for word in words(name) if not re.fullmatch("in|pct|percent.*", word))
    counted = f"|{COUNTED}|{EITHER}|clicked|" if says_percent(name) else ""
    return bool(re.fullmatch(NAMES["rate"] + counted, measure))


def true_role(role: str, name: str) -> str:
    """The role of a column that was given as `role`, if its name plainly says another."""
    if role == "successes" and (says_percent(name) or names_rate(name)):
        return "rate"
    terms = words(name)
    if role == "sd" and not any(
        re.fullmatch(f"{NAMES['sd']}|dev(iation)?", word) for word in terms
    ):
        parts = [plain_name(name), *terms, "".join(terms[-2:]), "".join(terms[:2])]
        for spread in ("standard_error", "variance"):
            if any(re.fullmatch(NAMES[spread], part) for part in parts):
                return spread
    return role


def positions_named(header: Sequence[str], name: str) -> list[int]:
    """The columns called exactly `name` or, failing those, but for case and punctuation."""
    if found := [at for at, column in enumerate(header) if column.strip() == name.strip()]:
        return found
    found = [at for at, column in enumerate(header) if plain_name(column) == plain_name(name)]
    return [at for at in found if says_percent(header[at]) == says_percent(name)] or found


def position_of(source: str, header: Sequence[str], name: str, option: str) -> int:
    """Where the column is that `option` calls `name`."""
    found = positions_named(header, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{source}: more than one column is named {name!r}. Keep one.")
    raise InputError(f"{source}: {option} names no column. {suggestion(name, header)}")


def known_names(cells: Sequence[str], options: ReadOptions) -> int:
    """How many of a row's cells name a column. A row that holds a number is not a header."""
    given = {plain_name(name) for name in options.columns.values()} - {""}
    names = set(map(plain_name, cells))
    if any(name.isdigit() for name in names - given):
        return 0
    return sum(name in given or bool(_ANY_NAME.fullmatch(name)) for name in names)


def header_rank(cells: Sequence[str], options: ReadOptions) -> tuple[int, int]:
    """How much a row looks like the header. The first of the highest rank is taken for it.

    A row with two known names outranks any other, and more so if one names the arms. Failing that,
    the row with the most cells of text wins.
    """
    if known_names(cells, options) < 2:
        return 0, sum(any(map(str.isalpha, cell)) for cell in cells)
    arm = re.escape(plain_name(options.columns.get("arm", ""))) or NAMES["arm"]
    return 1, any(re.fullmatch(arm, plain_name(cell)) for cell in cells)


def names_experiment(name: str, options: ReadOptions) -> bool:
    """Whether a column or a partition folder of this name holds the experiments' ids."""
    if (chosen := options.columns.get("experiment")) is not None:
        return plain_name(name) == plain_name(chosen)
    return bool(re.fullmatch(NAMES["experiment"], plain_name(name)))

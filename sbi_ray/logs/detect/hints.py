"""What the names of columns outside the totals hint at.

Hints pick out the columns of units' ids and of logged probabilities, and tell `reduce/` which other
columns are worth keeping. A name may mislead, so a repair or a check takes a hint only as a guide
to where it should look in the values, and to how much proof it should ask for.
"""

import re
from collections.abc import Callable, Iterable

from sbi_ray.logs.names import COUNTED, EITHER, plain_name, says_percent, words

PENDING_WORDS = r"(?i)^\s*(pending|waiting|awaiting|tbd)\s*$"

_NAME = "(id|key|name|type|label|code)?"
_PERSON = (
    "user|visitor|customer|unit|subject|participant|respondent|member|patient|player|person"
    "|subscriber|recipient"
)
# From the most to the least likely to be what was assigned to an arm.
_UNIT_NAMES = (
    f"({_PERSON})(id|uuid|key|hash|pseudoid)|uid",
    "(anonymous|anon|distinct|cookie|client|device)id",
    "(session|visit|impression)id",
    _PERSON,
)
# What units come in, and may be assigned with.
_GROUP = (
    "account|org|organi[sz]ation|company|business|tenant|team|workspace|household|family|school"
    "|class(room)?|clinic|hospital|store|shop|merchant|seller|village|cluster"
)
_ID_WORDS = {"id", "uuid", "guid", "key", "hash", "token", "number", "email", "ip", "cookie"}
# An id of what a unit was shown follows from its arm, and one of a time from the design.
_NOT_ASSIGNED = {
    *("arm", "variant", "variation", "treatment", "campaign", "ad", "adset", "creative", "price"),
    *("template", "batch", "date", "day", "hour", "week", "time"),
}
_CHANCE = "(probability|probabilities|prob|proba|propensity)"
_OF_ARM = (
    "(arm|variant|variation|treatment|action|assignment|assign|allocation|selection|sampling"
    "|traffic|chosen|logged|logging|bandit)+"
)
_IN_PERCENT = "(in)?(pct|percent|percentage)?"
# From the most to the least likely to be the chance of the arm that a row got.
_PROBABILITY_NAMES = (
    f"propensity|propensities|{_OF_ARM}{_CHANCE}(score)?|{_CHANCE}(of)?{_OF_ARM}",
    "propensityscore|pscore",
    _CHANCE,
    f"{_OF_ARM}weight",
    "weights?",
)


def _named(pattern: str) -> Callable[[str], bool]:
    return lambda name: bool(re.fullmatch(pattern, plain_name(name)))


names_metric = _named(f"(metric|kpi|measure)s?{_NAME}|(outcome|variable)name")
may_name_metric = _named(
    f"(goal|event|variable|indicator|endpoint|(funnel)?step|funnelstage|conversion(event|action"
    f"|goal)){_NAME}|(conversion|outcome|action|reward)(type|name)"
)
_is_vague = _named("name|type|kind|key|stat|statistic|action|question|measurement")
is_status = _named("(outcome|conversion|result|reward)?(status|state)")
is_bare_weight = _named(f"weights?{_IN_PERCENT}")
is_bare_unit = _named(_PERSON)
# Each unit has one value of these, so rows that differ in one hold different units.
is_segment = _named(
    "(user|visitor)?(country|region|state|city|market|geo|locale|language|device(category)?"
    f"|platform|os|browser|gender|sex|age(group|band)?|site|store|shard|stratum|hour){_NAME}"
)
_REPORTED_AGAIN = {
    *("snapshot", "export", "exported", "extracted", "loaded", "load", "ingested", "updated"),
    *("refreshed", "asof", "run", "revision", "window", "attribution", "lookback", "horizon"),
}
_PEOPLE = {
    *("visitors", "users", "uniques", "customers", "participants", "subjects", "recipients"),
    *("subscribers", "respondents", "players", "people", "traffic", "samples", "observations"),
}
_OCCASIONS = {"sessions", "visits", "impressions", "exposures", "trials", "views", "pageviews"}
_SUCCESSFUL = _PEOPLE - {"traffic"} | {"converters", "buyers", "purchasers", "payers", "successes"}
_AMOUNTS = {
    *("revenue", "sales", "gmv", "spend", "cost", "profit", "margin", "amount", "value", "price"),
    *("orders", "transactions", "items", "quantity", "time", "duration", "seconds", "minutes"),
    *("latency", "total", "sum", "avg", "average", "mean", "per", "aov", "arpu"),
}


def names_group(name: str) -> bool:
    """Whether it names something that has several units, as `account_id` and `school` do."""
    return bool(re.fullmatch(f"({_GROUP})(id|uuid|key|hash|name|code|number)?", plain_name(name)))


def names_id(name: str) -> bool:
    """Whether it may identify something that was assigned to an arm."""
    terms = words(name)
    is_known = names_group(name) or any(_named(form)(name) for form in _UNIT_NAMES)
    return is_known or (bool(_ID_WORDS & {*terms[-1:]}) and not _NOT_ASSIGNED & {*terms})


def may_repeat_units(name: str) -> bool:
    """Whether rows that differ in it tend to report the same units again."""
    return bool(_REPORTED_AGAIN & {*words(name)}) or plain_name(name).startswith("asof")


def counts_people(name: str) -> bool:
    """Whether it counts people, as `visitors` does, of whom one unit cannot have many."""
    is_size = plain_name(name) in ("samplesize", "nobs", "usercount", "visitorcount", "dau")
    return is_size or (bool(_PEOPLE & {*words(name)}) and not {"per", "id"} & {*words(name)})


def counts_units(name: str) -> bool:
    """Whether it may count the units of a row: people, or occasions such as `sessions`."""
    terms = {*words(name)}
    is_size = plain_name(name) in ("n", "count", "units", "size", "sent", "pulls")
    return is_size or counts_people(name) or (bool(_OCCASIONS & terms) and "per" not in terms)


def names_amount(name: str) -> bool:
    """Whether one unit is likely to add more than 1 to it."""
    return bool((_AMOUNTS | _OCCASIONS) & {*words(name)}) and not counts_successes(name)


def counts_successes(name: str) -> bool:
    """Whether it counts units that did something: `buyers`, `users_who_paid` or `conversions`."""
    terms = words(name)
    if not terms or says_percent(name):
        return False
    if re.fullmatch(f"{COUNTED}|{EITHER}|clicked", plain_name(name)):
        return True
    if terms[0] in _SUCCESSFUL and terms[1:2] in (["who"], ["with"]):
        return True
    return terms[-1] in _SUCCESSFUL and not _AMOUNTS & {*terms}


def matters_to_units(name: str) -> bool:
    """Whether a check of unit rows would look at this column."""
    checks = (names_metric, may_name_metric, _is_vague, is_status, counts_units)
    return any(check(name) for check in checks)


def is_telling(name: str) -> bool:
    """Whether a check of totals is likely to need this column."""
    return is_segment(name) or may_repeat_units(name) or matters_to_units(name)


def probability_columns(names: Iterable[str]) -> list[str]:
    """The columns whose names are the likeliest for logged probabilities."""
    names = sorted(names)
    ranks = (list(filter(_named(f"({form}){_IN_PERCENT}"), names)) for form in _PROBABILITY_NAMES)
    return next(filter(None, ranks), [])


def unit_columns(names: Iterable[str]) -> list[str]:
    """The columns most likely to hold units' ids, whatever the columns' order."""
    names = sorted(names)
    return next(filter(None, (list(filter(_named(form), names)) for form in _UNIT_NAMES)), [])

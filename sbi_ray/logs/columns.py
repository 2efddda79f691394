"""Deciding from a header which kind of log it is, and which column plays which role."""

import re

from sbi_ray.errors import InputError

UNITS = ("outcome",)
SUCCESSES = ("trials", "successes")
SUMS = ("n", "sum", "sum_squares")
MEANS = ("n", "mean", "sd")
_MEASURES = (UNITS, SUCCESSES, SUMS, MEANS)

# Ignoring one of these would pool experiments, or take batches for single units.
_LOOKALIKES = {
    "batch": re.compile(r"(batch(es)?|wave|period)_?(id|no|num|number|index|name|label)?"),
    "experiment": re.compile(r"experiments?_?(id|key|name)?|exp_?id"),
}
_WEIGHTS = ("n", "trials", "count", "weight")


def match_columns(source: str, header: list[str]) -> dict[str, int]:
    """The position of each role's column. Other columns are ignored."""
    names = [re.sub(r"[\s_-]+", "_", name.strip().lower()) for name in header]
    measures = [roles for roles in _MEASURES if set(roles) <= set(names)]
    if "arm" not in names or not measures:
        closest = max(_MEASURES, key=lambda roles: len(set(roles) & set(names)))
        missing = [role for role in ("arm", *closest) if role not in names]
        raise InputError(
            f"{source}: no column named {' or '.join(map(repr, missing))} among "
            f"{str(header)[:300]}. Name the columns arm and one of: "
            f"{'; '.join(', '.join(roles) for roles in _MEASURES)}."
        )
    if measures == [UNITS]:
        measures += [(name,) for name in _WEIGHTS if name in names]
    if len(measures) > 1:
        raise InputError(
            f"{source}: has both {', '.join(measures[0])} and {', '.join(measures[1])}, so it is "
            "unclear what a row holds. Remove one or the other."
        )
    for role, pattern in _LOOKALIKES.items():
        for name, typed in zip(names, header, strict=True):
            if role not in names and pattern.fullmatch(name):
                raise InputError(
                    f"{source}: the column {typed!r} may be the {role}. "
                    f"If it is, rename it {role!r}; if not, remove it."
                )
    roles = [role for role in ("experiment", "batch", "arm", *measures[0]) if role in names]
    for role in roles:
        if names.count(role) > 1:
            raise InputError(f"{source}: more than one column is named {role!r}. Keep one.")
    return {role: names.index(role) for role in roles}

"""Deciding from a header which kind of log it is, and which column plays which role."""

import re
from typing import NamedTuple

from sbi_ray.errors import InputError
from sbi_ray.logs.names import COUNTED, DATE, EITHER, NAMES, TIME, TIMELY_WORD, plain_name
from sbi_ray.logs.options import ReadOptions
from sbi_ray.validation import suggestion

UNITS = ("outcome",)
SUCCESSES = ("trials", "successes")
SUMS = ("n", "sum", "sum_squares")
MEANS = ("n", "mean", "sd")
_KINDS = (UNITS, SUCCESSES, SUMS, MEANS)
MEASURES = frozenset(role for kind in _KINDS for role in kind)


class Layout(NamedTuple):
    positions: dict[str, int]
    # The columns, by role, whose names leave a doubt that their values must settle.
    doubts: dict[str, str]


def match_columns(source: str, header: list[str], options: ReadOptions) -> Layout:
    """The position of each role's column. Other columns are ignored."""
    columns = _Header(source, header, options)
    kind = columns.kind()
    found = {role: columns.one(role) for role in ("experiment", "arm", *kind, "pending")}
    if missing := [role for role in ("arm", *kind) if found[role] is None]:
        raise InputError(
            f"{source}: no column named {' or '.join(map(repr, missing))} among "
            f"{str(header)[:300]}. Say which it is with --column {missing[0]}=NAME. A log has "
            f"arm and one of: {'; '.join(', '.join(roles) for roles in _KINDS)}."
        )
    found |= columns.timing(kind)
    positions = {role: at for role, at in found.items() if at is not None}
    return Layout(positions, columns.doubts(positions))


class _Header:
    def __init__(self, source: str, header: list[str], options: ReadOptions) -> None:
        self.source, self.header, self.period = source, header, options.period
        self.names = [plain_name(name) for name in header]
        self.absent = {role for role, name in options.columns.items() if not name}
        if self.absent & {"n", "trials"}:
            self.absent |= {"n", "trials"}
        self.given = {
            role: self._named(role, name) for role, name in options.columns.items() if name
        }
        if len(set(self.given.values())) < len(self.given):
            raise InputError(f"{source}: --column gives one column two roles. Give it one.")

    def _named(self, role: str, name: str) -> int:
        found = [at for at, own in enumerate(self.header) if own == name]
        found = found or [at for at, own in enumerate(self.names) if own == plain_name(name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{self.source}: more than one column is named {name!r}. Keep one.")
        raise InputError(
            f"{self.source}: --column {role}={name} names no column. "
            f"{suggestion(name, self.header)}"
        )

    def is_like(self, at: int, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, self.names[at]))

    def free(self, pattern: str) -> list[int]:
        unused = (at for at in range(len(self.names)) if at not in self.given.values())
        return [at for at in unused if self.is_like(at, pattern)]

    def candidates(self, role: str) -> list[int]:
        if role in self.given:
            return [self.given[role]]
        if role in self.absent:
            return []
        # A column with the role's own name outranks its synonyms, but a `time` may be a duration.
        own = self.free(plain_name(role)) if role != "time" else []
        return own or self.free(NAMES[role])

    def one(self, role: str, among: list[int] | None = None) -> int | None:
        found = self.candidates(role) if among is None else among
        if len(found) < 2:
            return found[0] if found else None
        if len({self.names[at] for at in found}) == 1:
            raise InputError(
                f"{self.source}: more than one column is named {self.names[found[0]]!r}. Keep one."
            )
        raise InputError(
            f"{self.source}: {' and '.join(repr(self.header[at]) for at in found)} could each be "
            f"the {role}. Choose one, as in --column {role}={self.header[found[0]]}."
        )

    def kind(self) -> tuple[str, ...]:
        """Whether a row is a unit, or which totals it holds."""
        asked = MEASURES & set(self.given)
        kinds = [kind for kind in _KINDS if asked <= set(kind)]
        if not kinds:
            raise InputError(
                f"{self.source}: no kind of log has {' and '.join(sorted(asked))} together. "
                f"Give --column for one of: {'; '.join(', '.join(kind) for kind in _KINDS)}."
            )
        whole = [kind for kind in kinds if all(map(self.candidates, kind))]
        if not whole:
            return max(kinds, key=lambda kind: sum(bool(self.candidates(role)) for role in kind))
        if len(whole) > 1 and whole[0] == UNITS and not self.free("outcome"):
            if whole[1] == SUCCESSES:
                # Beside impressions, clicks are counted; but revenue would be a second measure.
                self.one("successes", self._rivals())
            whole = whole[1:]
        if len(whole) > 1:
            first, second = (self.header[self.candidates(kind[-1])[0]] for kind in whole[:2])
            raise InputError(
                f"{self.source}: has both {first} and {second}, so it is unclear what a row holds. "
                f"Choose with --column {whole[0][-1]}={first} or --column {whole[1][-1]}={second}."
            )
        sizes = self.candidates("trials") or ([] if "n" in self.absent else self.free("weight"))
        if whole == [UNITS] and not asked and sizes:
            outcome, size = self.header[self.candidates("outcome")[0]], self.header[sizes[0]]
            raise InputError(
                f"{self.source}: has both {outcome} and {size}, so it is unclear what a row holds. "
                f"If it is one unit, give --column outcome={outcome}; if it counts successes, "
                f"--column trials={size} --column successes={outcome}."
            )
        return whole[0]

    def doubts(self, positions: dict[str, int]) -> dict[str, str]:
        # Beside clicks, `n` or `sessions` may be something that each unit has.
        is_plain = "trials" in self.given or self.free("trials|impressions|visitors|users")
        patterns = {
            "outcome": f"{COUNTED}|{EITHER}",
            "successes": EITHER if is_plain else f"clicks|conversions|rewards|{EITHER}",
            "batch": f"period|{DATE}" if "outcome" in positions else TIME,
        }
        doubts = {
            role: self.header[positions[role]]
            for role, pattern in patterns.items()
            if role in positions and role not in self.given
            if self.is_like(positions[role], pattern)
        }
        if "outcome" in positions and not {"batch", "time"} & {*positions, *self.absent}:
            unused = (name for at, name in enumerate(self.header) if at not in positions.values())
            if timely := next((name for name in unused if re.search(TIMELY_WORD, name)), None):
                doubts["time"] = timely
        return doubts

    def _rivals(self) -> list[int]:
        counted = self.candidates("successes")
        return counted if self.free("successes") else sorted({*counted, *self.free("clicked?")})

    def timing(self, kind: tuple[str, ...]) -> dict[str, int | None]:
        """The batch column or the time column, whichever orders the rows."""
        batches, times = self.candidates("batch"), self.candidates("time")
        dates = [at for at in batches if "batch" not in self.given and self.is_like(at, DATE)]
        if self.period:
            return {"time": self._to_cut(batches, dates, times)}
        if "time" in self.given and "batch" not in self.given:
            batches = [at for at in batches if at not in dates]
        elif kind == UNITS and times and batches and batches == dates:
            date, time = self.header[dates[0]], self.header[times[0]]
            raise InputError(
                f"{self.source}: either {date!r} gives batches, or {time!r} gives the order of "
                f"single units. Choose with --column batch={date} or --column time={time}, "
                "or cut the times with --period."
            )
        if batches:
            return {"batch": self.one("batch", batches)}
        if kind != UNITS:
            return {"batch": None if "batch" in self.absent else self.one("time")}
        # Dates that are not batches still say which units came first.
        spare = [] if "time" in self.absent else self.free(DATE)
        return {"time": self.one("time", times or spare)}

    def _to_cut(self, batches: list[int], dates: list[int], times: list[int]) -> int | None:
        clocks = times or dates or ([] if batches else self.free(DATE))
        if clocks and batches != dates and ("time" not in self.given or "batch" in self.given):
            batch = self.header[next(at for at in batches if at not in dates)]
            raise InputError(
                f"{self.source}: has batches in {batch!r}, and --period asks for others. Leave out "
                f"--period, or say which times to cut with --column time={self.header[clocks[0]]}."
            )
        if not (clocks or batches):
            raise InputError(
                f"{self.source}: --period needs a column of times, and there is none among "
                f"{str(self.header)[:300]}. Name it with --column time=NAME."
            )
        return self.one("time", clocks or batches)

"""Choosing the column for each role, and the kind of row, from a header's names.

A column given with --column always wins. Next comes one that has the role's own name, and then one
with a synonym from `names.NAMES`. Two columns with an equal claim are refused.
"""

import re
from collections.abc import Collection
from contextlib import suppress

from sbi_ray.core.notices import Code, Notice
from sbi_ray.errors import InputError
from sbi_ray.logs import kinds
from sbi_ray.logs.detect import hints
from sbi_ray.logs.kinds import UNITS, RowKind, TotalRows, UnitRows
from sbi_ray.logs.names import (
    COUNTED,
    DATE,
    EITHER,
    NAMES,
    TIME,
    TIMELY_WORD,
    names_rate,
    plain_name,
    position_of,
    says_percent,
    true_role,
)
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.remedies import NEED_A_SPREAD, column_option

_COUNTS = ("trials", "successes", "n")


class Roles:
    """A source's column names, with the roles that the user gave or ruled out."""

    def __init__(
        self, source: str, header: list[str], options: ReadOptions, reserved: Collection[int] = ()
    ) -> None:
        """The `reserved` columns hold further metrics, so their names give them no role."""
        self.reserved = reserved
        self.source, self.header = source, header
        self.cutting = "--updates" if options.updates else "--period" * bool(options.period)
        self.names = [plain_name(name) for name in header]
        self.notes: list[Notice] = []
        self.absent = {role for role, name in options.columns.items() if not name}
        if self.absent & {"n", "trials"}:
            self.absent |= {"n", "trials"}
        self.segments = self._several("segment", options.columns.get("segment", ""))
        self.given: dict[str, int] = {}
        for role, name in options.columns.items():
            if name and role not in ("segment", "binary"):
                at = self._named(role, name)
                self.given[self._corrected(role, header[at], options)] = at
        self.taken = [*self.given.values(), *self.segments]
        if len(set(self.taken)) < len(self.taken):
            raise InputError(f"{source}: --column gives one column two roles. Give it one.")

    def _named(self, role: str, name: str) -> int:
        return position_of(self.source, self.header, name, f"--column {role}={name}")

    def _several(self, role: str, names: str) -> list[int]:
        listed = [names] if names in self.header else names.split(",")
        return [self._named(role, name) for name in listed if name.strip()]

    def _corrected(self, role: str, name: str, options: ReadOptions) -> str:
        """The role to read a given column in, with a note if its name overrules the user's."""
        true = true_role(role, name)
        if true == role or true in options.columns:
            return role
        text = (
            f"{name!r} was given as the {role}, but was read as the {true.replace('_', ' ')} that "
            f"its name says it is. Give {column_option(true, name)} instead or, if the name "
            f"misleads, add --column {true}= to what you gave."
        )
        self.notes.append(Notice.of(Code.ROLE_CORRECTED, text))
        return true

    def is_like(self, at: int, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, self.names[at]))

    def free(self, pattern: str) -> list[int]:
        """The columns whose names match, among those that the user has not spoken for."""
        unused = (at for at in range(len(self.names)) if at not in self.taken)
        return [at for at in unused if at not in self.reserved and self.is_like(at, pattern)]

    def candidates(self, role: str) -> list[int]:
        """The columns with the best claim to the role."""
        if role in self.given:
            return [self.given[role]]
        if role in self.absent:
            return []
        # A column with the role's own name outranks its synonyms, but a `time` may be a duration.
        exact = self.free(plain_name(role)) if role != "time" else []
        if role == "rate":
            return exact or [at for at in self.free(".*") if names_rate(self.header[at])]
        synonyms = self.free(NAMES[role])
        if role in _COUNTS:
            exact, synonyms = (
                [at for at in found if not says_percent(self.header[at])]
                for found in (exact, synonyms)
            )
        return exact or synonyms

    def one(self, role: str, among: list[int] | None = None) -> int | None:
        """The role's only candidate, or None. Several are refused."""
        found = self.candidates(role) if among is None else among
        if len(found) < 2:
            return found[0] if found else None
        if len({self.names[at] for at in found}) == 1:
            raise InputError(
                f"{self.source}: more than one column is named {self.names[found[0]]!r}. Keep one."
            )
        remedy = f"Choose one, as in {column_option(role, self.header[found[0]])}."
        named = {self.names[at]: self.header[at] for at in found}
        if role == "outcome" and named.keys() == {"clicks", "conversions"}:  # as ads are reported
            remedy += (
                f" If a row is many clicks, give {column_option('trials', named['clicks'])} "
                f"{column_option('successes', named['conversions'])}."
            )
        raise InputError(
            f"{self.source}: {' and '.join(repr(self.header[at]) for at in found)} could each be "
            f"the {role}. {remedy}"
        )

    def kind(self) -> RowKind:
        """Whether a row is a unit, or which totals it holds."""
        asked = kinds.MEASURES & set(self.given)
        possible = [kind for kind in kinds.KINDS if asked <= set(kind.roles)]
        if "sum" not in asked and kinds.SUMS_WITH_SD in possible:
            possible.remove(kinds.SUMS_WITH_SD)
        if not possible:
            raise InputError(
                f"{self.source}: no kind of log has {' and '.join(sorted(asked))} together. "
                f"Give --column for one of: {kinds.LISTED}."
            )
        complete = [kind for kind in possible if all(map(self.candidates, kind.roles))]
        if kinds.RATES in complete and set(self.candidates("outcome")) <= set(
            self.candidates("rate")
        ):
            complete = [kind for kind in complete if kind != UNITS]  # as with Conversion (%)
        # An exact variance is better than a standard error, which is printed with fewer digits.
        complete = [kind for kind in complete if kind in kinds.DIRECT] or [
            kind
            for kind in complete
            if kind != kinds.STANDARD_ERRORS or kinds.VARIANCES not in complete
        ]
        if not complete:
            return max(
                possible, key=lambda kind: sum(bool(self.candidates(role)) for role in kind.roles)
            )
        if len(complete) > 1 and complete[0] == UNITS and not self.free("outcome"):
            if complete[1] == kinds.SUCCESSES:
                # Beside impressions, clicks are counted; but revenue would be a second measure.
                self.one("successes", self._rivals())
            complete = complete[1:]
        if len(complete) > 1:
            rivals = [kind.roles[-1] for kind in complete[:2]]
            first, second = (self.header[self.candidates(role)[0]] for role in rivals)
            raise InputError(
                f"{self.source}: has both {first} and {second}, so it is unclear what a row holds. "
                f"Choose with {column_option(rivals[0], first)} or "
                f"{column_option(rivals[1], second)}."
            )
        sizes = self.candidates("trials") or ([] if "n" in self.absent else self.free("weight"))
        if complete == [UNITS] and not asked and sizes:
            outcome, size = self.header[self.candidates("outcome")[0]], self.header[sizes[0]]
            as_totals = (
                NEED_A_SPREAD
                if self.is_like(self.candidates("outcome")[0], "revenue")
                else f"If it counts successes, give {column_option('trials', size)} "
                f"{column_option('successes', outcome)}."
            )
            if self.is_like(sizes[0], "weight"):
                as_totals += (
                    f" If {size} is the chance of the arm that the unit got, give "
                    f"{column_option('probability', size)}."
                )
            raise InputError(
                f"{self.source}: has both {outcome} and {size}, so it is unclear what a row holds. "
                f"If it is one unit, give {column_option('outcome', outcome)}. {as_totals}"
            )
        return complete[0]

    def measured(self) -> int | None:
        """The reward's column, if there is no doubt of it."""
        with suppress(InputError):
            return self.one(self.kind().measured)
        return None

    def uncertain_roles(self, kind: RowKind, positions: dict[str, int]) -> dict[str, str]:
        """The columns, by role, whose names allow another reading that `checks/` must rule out."""
        # Beside clicks, `n` or `sessions` may be something that each unit has.
        is_plain = "trials" in self.given or self.free("trials|impressions|visitors|users")
        patterns = {
            "outcome": f"{COUNTED}|{EITHER}",
            "successes": EITHER if is_plain else f"clicks|conversions|rewards|{EITHER}",
            "batch": f"period|{DATE}" if isinstance(kind, UnitRows) else TIME,
        }
        uncertain_roles = {
            role: self.header[positions[role]]
            for role, pattern in patterns.items()
            if role in positions and role not in self.given
            if self.is_like(positions[role], pattern)
        }
        if isinstance(kind, UnitRows) and not {"batch", "time"} & {*positions, *self.absent}:
            # A metric such as load_time raises no doubt, but a covariate called day does.
            metrics = (at for at in self.reserved if not self.is_like(at, NAMES["batch"]))
            used = {*positions.values(), *metrics}
            unused = (name for at, name in enumerate(self.header) if at not in used)
            if timely := next((name for name in unused if re.search(TIMELY_WORD, name)), None):
                uncertain_roles["time"] = timely
        return uncertain_roles

    def probability(self, unused: set[str]) -> str | None:
        """The name of the column of logged probabilities, if exactly one is likeliest."""
        if "probability" in self.given:
            return self.header[self.given["probability"]].strip()
        found = [] if "probability" in self.absent else hints.probability_columns(unused)
        if len(found) > 1:
            text = (
                f"{' and '.join(map(repr, found))} could each be the chance of the arm that a row "
                "got, and were ignored. If units of one batch had different chances, the intervals "
                f"are then biased. Choose one, as in {column_option('probability', found[0])}, or "
                "give --column probability= to ignore them."
            )
            self.notes.append(Notice.of(Code.PROBABILITIES_AMBIGUOUS, text))
        return found[0] if len(found) == 1 else None

    def _rivals(self) -> list[int]:
        """The columns that could each count the successes."""
        counted = self.candidates("successes")
        return counted if self.free("successes") else sorted({*counted, *self.free("clicked?")})

    def timing(self, kind: RowKind) -> dict[str, int | None]:
        """The batch column or the time column, whichever orders the rows."""
        batches, times = self.candidates("batch"), self.candidates("time")
        dates = [at for at in batches if "batch" not in self.given and self.is_like(at, DATE)]
        if self.cutting:
            return {"time": self._to_cut(batches, dates, times)}
        if "time" in self.given and "batch" not in self.given:
            batches = [at for at in batches if at not in dates]
        elif isinstance(kind, UnitRows) and times and batches and batches == dates:
            date, time = self.header[dates[0]], self.header[times[0]]
            raise InputError(
                f"{self.source}: either {date!r} gives batches, or {time!r} gives the order of "
                f"single units. Choose with {column_option('batch', date)} or "
                f"{column_option('time', time)}, or cut the times, as in --period day."
            )
        if batches:
            return {"batch": self.one("batch", batches)}
        if isinstance(kind, TotalRows):
            return {"batch": None if "batch" in self.absent else self.one("time")}
        # Dates that are not batches still say which units came first.
        spare = [] if "time" in self.absent else self.free(DATE)
        return {"time": self.one("time", times or spare)}

    def _to_cut(self, batches: list[int], dates: list[int], times: list[int]) -> int | None:
        """The column of times that --period cuts into batches."""
        clocks = times or dates or ([] if batches else self.free(DATE))
        if clocks and batches != dates and ("time" not in self.given or "batch" in self.given):
            batch = self.header[next(at for at in batches if at not in dates)]
            instead = " in place of the option for batch" if "batch" in self.given else ""
            raise InputError(
                f"{self.source}: has batches in {batch!r}, and {self.cutting} asks for others. "
                "Leave out "
                f"{self.cutting}, or say which times to cut with "
                f"{column_option('time', self.header[clocks[0]])}{instead}."
            )
        if not (clocks or batches):
            raise InputError(
                f"{self.source}: {self.cutting} needs a column of times, and there is none among "
                f"{str(self.header)[:300]}. Name it with --column time=NAME."
            )
        return self.one("time", clocks or batches)

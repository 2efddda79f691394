"""A source's layout: its kind of row, and what each of its columns is for.

`match_columns` works it out from the header and the options alone. Where a name leaves a doubt that
only the values can settle, the layout records that for `checks/`. `describe` words the layout for
the user.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sbi_ray.core.notices import Notice
from sbi_ray.errors import InputError
from sbi_ray.logs.conditions import parse_condition
from sbi_ray.logs.detect import hints
from sbi_ray.logs.detect.clusters import cluster_column, refuse_unclusterable
from sbi_ray.logs.detect.long_form import LongForm
from sbi_ray.logs.detect.metrics import MetricColumns, MetricFinder
from sbi_ray.logs.detect.roles import Roles
from sbi_ray.logs.kinds import LISTED, MEASURES, RowKind, UnitRows
from sbi_ray.logs.names import NAMES, plain_name, position_of, words
from sbi_ray.logs.options import ROLES, ReadOptions
from sbi_ray.logs.remedies import column_option, quoted, some

_ROW_NUMBERS = re.compile(r"|Unnamed: \d+|__index_level_\d+__")
_MEASURE = "|".join(NAMES[role] for role in sorted(MEASURES - {"sum_squares"}))
_ARM = re.compile(r"control|baseline|treatment|test|[ab]|(arm|variant|variation|group) ?\w")
# These two only keep the description short.
_MOST_NAMES = 6
_LONGEST_NAME = 40


class Layout(NamedTuple):
    """What a source's rows are, and where each thing is in them."""

    kind: RowKind
    roles: tuple[str, ...]  # those of `positions` and, if --period cuts times, "batch" too
    positions: dict[str, int]  # of the columns that the totals are made from, by role
    names: dict[str, str]  # of those and of the unit and probability columns, by role
    # The columns, by role, whose names leave a doubt that their values must settle.
    uncertain_roles: dict[str, str]
    others: dict[str, int]  # the positions of the remaining columns, by name
    segments: tuple[str, ...]  # those that the user says hold different units
    filtered: tuple[str, ...]  # those that --where names
    notes: tuple[Notice, ...]
    metrics: tuple[MetricColumns, ...] = ()  # further ones, and covariates
    long_form: LongForm | None = None  # only if there are such
    cluster: tuple[str, int] | None = None  # the name and position of the column of --cluster
    by: str | None = None  # the column of --by, which is among the `others`

    @property
    def per_unit(self) -> bool:
        """Whether units have no batches, so that the design is taken to update after each."""
        return isinstance(self.kind, UnitRows) and "batch" not in self.roles

    @property
    def long_metrics(self) -> tuple[MetricColumns, ...]:
        """The further metrics that have rows of their own, and not columns."""
        return tuple(metric for metric in self.metrics if metric.has_own_rows)

    @property
    def row_metrics(self) -> tuple[MetricColumns, ...]:
        """The further metrics that are added up in the reward's cells.

        Those are all of them for unit rows, which are pivoted as they are read. Totals in rows of
        their own are read as separate logs, and joined at the end.
        """
        of_units = isinstance(self.kind, UnitRows)
        return tuple(metric for metric in self.metrics if of_units or not metric.has_own_rows)

    @property
    def probability(self) -> str | None:
        """The name of the column of logged probabilities.

        That column stays among the `others`, as its values may show it to be something else.
        """
        return self.names.get("probability")

    def ignoring(self, role: str) -> "Layout":
        """The layout as `describe` should give it, once this role's column has proved of no use."""
        names = {kept: name for kept, name in self.names.items() if kept != role}
        others = dict(self.others)
        if role in self.positions:
            others[self.names[role]] = self.positions[role]
        return self._replace(names=names, others=others)


def match_columns(source: str, header: list[str], options: ReadOptions) -> Layout:
    """The layout that a header has. It is refused if a role has no column, or could have two."""
    finder = MetricFinder(source, header, options)
    if finder.long_form:
        finder.release(Roles(source, header, options).measured())
    columns = Roles(source, header, options, finder.reserved())
    kind = columns.kind()
    found = {role: columns.one(role) for role in ("experiment", "arm", *kind.roles, "pending")}
    if missing := [role for role in ("arm", *kind.roles) if found[role] is None]:
        _refuse_reserved(Roles(source, header, options), missing)
        raise InputError(f"{source}: {_lacking(missing, header)}")
    found |= columns.timing(kind)
    positions = {role: at for role, at in found.items() if at is not None}
    metrics = finder.found(kind, positions)
    # A count stays among the others, as it may show that rows taken for units are totals.
    reserved = {
        at
        for metric in metrics
        for at in metric.positions.values()
        if not (isinstance(kind, UnitRows) and hints.counts_units(header[at]))
    }
    stripped = [name.strip() for name in header]
    cluster = cluster_column(source, header, options)
    uses = Counter(stripped)
    by = _segment_column(source, header, options, {*positions.values(), *reserved})
    if by is not None and (cluster or any(one.has_own_rows for one in metrics)):
        raise InputError(
            f"{source}: --by cannot be used with --cluster, or with metrics in rows of their own. "
            "Leave one of them out."
        )
    named = {by, *columns.segments, *map(columns.given.get, ("unit", "probability"))}
    others = {
        name: at
        for at, name in enumerate(stripped)
        if at not in positions.values()
        if at in named
        or (at not in reserved and uses[name] == 1 and not _ROW_NUMBERS.fullmatch(name))
    }
    names = {role: stripped[at] for role, at in positions.items()}
    segments = tuple(stripped[at] for at in columns.segments)
    if "unit" in columns.given:
        names["unit"] = stripped[columns.given["unit"]]
    elif "unit" not in columns.absent and (units := hints.unit_columns(others.keys() - segments)):
        names["unit"] = units[0]
    if probability := columns.probability(others.keys() - {*segments, names.get("unit", "")}):
        names["probability"] = probability
    if cluster:
        refuse_unclusterable(source, kind, names)
        if cluster[0] != names.get("unit"):
            others.pop(cluster[0], None)
    filtered = tuple(
        stripped[position_of(source, header, condition.column, f"--where {condition}")]
        for condition in map(parse_condition, options.where)
    )
    return Layout(
        kind=kind,
        roles=(*positions, *(["batch"] if options.cuts_times else [])),
        positions=positions,
        names=names,
        uncertain_roles=columns.uncertain_roles(kind, positions),
        others=others,
        segments=segments,
        filtered=filtered,
        notes=tuple(columns.notes),
        metrics=metrics,
        long_form=finder.long_form,
        cluster=cluster,
        by=None if by is None else stripped[by],
    )


def _segment_column(
    source: str, header: list[str], options: ReadOptions, used: set[int]
) -> int | None:
    if options.by is None:
        return None
    if (at := position_of(source, header, options.by, f"--by {quoted(options.by)}")) in used:
        raise InputError(
            f"{source}: --by names {header[at]!r}, which gives the arms, the batches or a metric. "
            "Name a column that says something else of a unit, and was fixed before its assignment."
        )
    return at


def _refuse_reserved(unreserved: Roles, missing: list[str]) -> None:
    """Say so if a role is missing only because its column was named as a metric."""
    if role := next(filter(unreserved.candidates, missing), None):
        name = unreserved.header[unreserved.candidates(role)[0]]
        raise InputError(
            f"{unreserved.source}: {name!r} is named as a metric or covariate, which leaves no "
            f"column for the {role}. If it is that too, give {column_option(role, name)}; if not, "
            f"name the right one with --column {role}=NAME."
        )


def _lacking(missing: list[str], header: list[str]) -> str:
    remedy = f"Say which it is with --column {missing[0]}=NAME"
    if missing[0] == "arm":
        remedy += (
            " or, if each arm has a file, put those in folders such as arm=control/ and give --name"
        )
    if missing[0] == "sd":
        remedy += ", or give --column variance=NAME or --column standard_error=NAME instead"
    if missing == ["mean"] or (missing == ["sum_squares"] and _has_sd(header)):
        remedy = "Name the mean with --column mean=NAME, or the total with --column sum=NAME"
    if missing[0] == "successes":
        remedy += ", or give --column rate=NAME instead"
    if wide := _wide_layout(header):
        return f"{wide} If it is not wide, it lacks {missing[0]!r}. {remedy}."
    return (
        f"no column named {' or '.join(map(repr, missing))} among {str(header)[:300]}. {remedy}. "
        f"A log has arm and one of: {LISTED}."
    )


def _has_sd(header: Sequence[str]) -> bool:
    return any(re.fullmatch(NAMES["sd"], plain_name(name)) for name in header)


def _wide_layout(header: Sequence[str]) -> str | None:
    """What to tell someone whose arms are side by side, if these are."""
    arms: dict[str, dict[str, str]] = {}  # by measure, each arm's column
    for name in header:
        terms = words(name)
        for measure, arm in ((terms[-1:], terms[:-1]), (terms[:1], terms[1:])):
            if arm and re.fullmatch(_MEASURE, measure[0]):
                arms.setdefault(measure[0], {})[" ".join(arm)] = name
    repeated = [by_arm for by_arm in arms.values() if len(by_arm) > 1]
    columns = [
        name
        for by_arm in repeated
        if sum(by_arm.keys() == other.keys() for other in repeated) > 1
        or any(map(_ARM.fullmatch, by_arm))
        for name in by_arm.values()
    ] or [name for name in header if _ARM.fullmatch(" ".join(words(name)))]
    if len(columns) < 2:
        return None
    return (
        f"seems to have a wide layout, with columns for each arm ({some(columns, 4)}). Reshape it "
        "to a long one, with a column that names the arm and a row for each arm in each batch "
        "(or for each unit), as Unpivot in a spreadsheet or melt in pandas does."
    )


def describe(layouts: Sequence[Layout], options: ReadOptions, summed: Sequence[str]) -> str:
    """The line that tells the user how a log was read.

    `layouts` are those of the experiment's sources, and `summed` the columns added up over. The
    line is part of the fingerprint by which results are reused, so it leaves out file names,
    numbers of rows and the order of columns.
    """
    first = layouts[0]
    used = {role: {one.names[role] for one in layouts if role in one.names} for role in ROLES}
    conditions = set(map(parse_condition, options.where))
    spoken_for = {first.by, *summed, *used["unit"], *used["probability"]}
    for layout in layouts:
        spoken_for.update(layout.filtered, *(metric.names.values() for metric in layout.metrics))
    ignored = {name for layout in layouts for name in layout.others} - spoken_for
    # A file for each experiment is the same log as one file with this column.
    used["experiment"] -= {"experiment"}
    if isinstance(first.kind, UnitRows):
        row = f"part of a unit, the cluster that shares its {options.cluster}"
        row = row if options.cluster else "one unit"
    else:
        row = f"an arm's {'running totals' if options.cumulative else 'totals'}"
        if used["batch"] or used["time"]:
            row += " up to a batch" if options.cumulative else " in a batch"
    if first.per_unit:
        order = "time" if used["time"] else "no known" if options.cluster else "row"
        update = f"after each unit, in {order} order"
    elif options.period:
        update = f"per batch, cut by {options.period} in {options.timezone}"
        update += f" from {options.period_start}" if options.period_start else ""
    elif options.updates:
        update = f"at the times in {options.updates}"
    else:
        update = "per batch" if used["batch"] or used["time"] else "per batch, and there is one"
    roles = (f"{role} = {_listed(names, ' or ')}" for role, names in used.items() if names)
    metrics = [_metric_text(one, first.kind) for one in first.metrics if not one.is_covariate]
    covariates = [_metric_text(one, first.kind) for one in first.metrics if one.is_covariate]
    parts = (
        f"a row is {row} ({', '.join(roles)})",
        metrics and f"further metrics {', '.join(metrics)}",
        covariates and f"covariates {', '.join(covariates)}",
        options.events and f"joined to events by {options.events}",
        first.by and f"segments by {first.by}",
        conditions and f"only rows where {_listed(map(str, conditions))}",
        summed and f"summed over {_listed(summed)}",
        ignored and f"ignored {_listed(ignored)}",
        f"the design is taken to update {update}",
    )
    return "; ".join(str(part) for part in parts if part) + "."


def _metric_text(metric: MetricColumns, kind: RowKind) -> str:
    if metric.has_own_rows:
        return f"{metric.name} (in rows of its own)"
    if isinstance(kind, UnitRows):
        return metric.name
    roles = ", ".join(f"{role} = {_listed([name])}" for role, name in metric.names.items())
    return f"{metric.name} ({roles})"


def _listed(names: Iterable[str], separator: str = ", ") -> str:
    shown = sorted(" ".join(name.split()) for name in names)
    cut = (name[:_LONGEST_NAME] + "…" * (len(name) > _LONGEST_NAME) for name in shown[:_MOST_NAMES])
    more = len(shown) - _MOST_NAMES
    return separator.join(cut) + (f" and {more:,} more" if more > 0 else "")

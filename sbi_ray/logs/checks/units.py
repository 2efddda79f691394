"""Checks that rows taken for single units are that, and that each unit has one."""

import re
from collections import Counter

import numpy as np

from sbi_ray.core.arrays import Integers
from sbi_ray.core.notices import Code, Notice
from sbi_ray.errors import InputError
from sbi_ray.logs.checks.overlaps import check_metrics, pending_statuses
from sbi_ray.logs.detect import hints
from sbi_ray.logs.detect.labels import Labels
from sbi_ray.logs.names import DATE, plain_name
from sbi_ray.logs.reduce import unit_samples
from sbi_ray.logs.reduce.draft import Draft
from sbi_ray.logs.remedies import NEED_A_SPREAD, column_option, quoted


def check_units(draft: Draft) -> list[Notice]:
    """Notes on unit rows that mix metrics, repeat an id, are pending, or are really totals."""
    log, sample = draft.log, _sample(draft)
    repeats = bool(sample.repeat) if sample else False if log.options.events else None
    place, notes = log.source_of(draft.cells), []
    for column, arms, counts in _tallies(draft):
        if hints.is_status(column.name):
            notes += pending_statuses(column)
        else:
            notes += check_metrics(log, place, column, arms, counts, units_repeat=repeats)
    if (
        sample is not None
        and sample.repeat
        and not draft.within_clusters(log.name_of("unit"), sample.rows.mean())
    ):
        again, before = (f"{log.partials[at].source}, row {row}" for at, row in sample.repeat)
        share = sample.repeated_share
        amount = f"About {share:.0%} of the rows" if share >= 0.01 else "Some rows"
        counted = "cluster" if log.layout.cluster else "row"
        text = (
            f"{amount} repeat an earlier row's {log.name_of('unit')!r} ({again} repeats {before}). "
            f"Each {counted} was counted as a separate unit, so the intervals may be too narrow. "
            f"Give one row for each unit or --cluster {quoted(log.name_of('unit'))} or, if every "
            f"{counted} was assigned on its own, --column unit= to say so."
        )
        notes.append(Notice.of(Code.REPEATED_UNITS, text))
    return notes + ([] if sample is not None or log.options.events else _totals_as_units(draft))


def _sample(draft: Draft) -> unit_samples.UnitSample | None:
    """A sample of the experiment's ids; None if it has none, or the column proves to hold none."""
    samples = [
        unit_samples.from_source(partial.clues.units[code], source)
        for source, partial, code in draft.members
        if code in partial.clues.units
    ]
    if not samples:
        return None
    log, sample = draft.log, unit_samples.merged_samples(samples)
    if "unit" in log.options.columns:
        return sample
    # A `unit` may be dollars and a `customer` new or returning.
    fewest = min(20, sample.rows.sum() / 4) if hints.is_bare_unit(log.name_of("unit")) else 1
    return sample if len(sample.rows) > max(fewest, 1) else None


def _tallies(draft: Draft) -> list[tuple[Labels, Integers, Integers]]:
    """For each column, an entry per arm and value: the value, the arm and the number of rows."""
    tally: Counter[tuple[str, str, str]] = Counter()
    for _, partial, code in draft.members:
        tally.update(partial.clues.tallies.get(code, {}))
    found = []
    for name in sorted({key[0] for key in tally}):
        keys = [key for key in tally if key[0] == name]
        arms = np.unique([arm for _, arm, _ in keys], return_inverse=True)[1]
        texts, codes = np.unique([text for _, _, text in keys], return_inverse=True)
        counts = np.array([tally[key] for key in keys])
        found.append((Labels(name, codes, texts.tolist()), arms, counts))
    return found


def _totals_as_units(draft: Draft) -> list[Notice]:
    """Refuse, or note, rows that were read as units but seem to be totals without a spread."""
    log, cells = draft.log, draft.cells
    if cells.binary.all() or {"n", "trials"} & log.options.columns.keys():
        return []
    crowded: Counter[str] = Counter()
    for _, partial, code in draft.members:
        crowded.update(partial.clues.crowded.get(code, {}))
    sizes = sorted((name for name, votes in crowded.items() if votes > 0), key=_least_sure)
    outcome, arms = log.name_of("outcome"), len(np.unique(cells.arm))
    if {"batch", "time"} & {*log.layout.roles}:
        periods = len(np.unique(cells.period))
        pairs = len(np.unique(np.stack((cells.period, cells.arm)), axis=1).T)
        one_row_each = pairs == cells.counts.sum() and pairs >= 1.5 * periods
    else:
        one_row_each = cells.counts.sum() == arms
    remedy = (
        f"{NEED_A_SPREAD} If each row is one unit, give {column_option('outcome', outcome)} "
        "--column n= to say so."
    )
    is_dated = re.fullmatch(DATE, plain_name(log.layout.names.get("batch", "")))
    is_plain = plain_name(outcome) in ("outcome", "reward") and not is_dated
    # One unit may well have many page views, but not many visitors.
    is_sure = bool(sizes) and (hints.counts_people(sizes[0]) or not is_plain)
    if one_row_each and is_sure and "outcome" not in log.options.columns:
        raise InputError(
            f"{log.source_of(cells)}: has one row for each arm and batch, beside a count "
            f"in {sizes[0]!r}, so {outcome!r} holds totals and not single units. {remedy}"
        )
    if sizes and (one_row_each or hints.counts_people(sizes[0])):
        reason = f"{sizes[0]!r} seems to count many in each"
    elif one_row_each and arms > 1 and not is_plain:
        reason = "there is only one for each arm and batch"
    else:
        return []
    text = f"Each row was read as one unit, but {reason}, so {outcome!r} may hold totals. {remedy}"
    return [Notice.of(Code.TOTALS_AS_UNITS, text)]


def _least_sure(name: str) -> tuple[bool, str]:
    """A sort key that puts first the columns which count people."""
    return not hints.counts_people(name), name

"""The drafts of an experiment's segments, and whether its arms seem to change who is in them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.core.notices import Code, Notice
from sbi_ray.logs.conditions import parse_condition
from sbi_ray.logs.detect import hints
from sbi_ray.logs.kinds import UnitRows
from sbi_ray.logs.names import plain_name
from sbi_ray.logs.reduce.by_segment import refuse_many
from sbi_ray.logs.reduce.draft import Draft
from sbi_ray.logs.remedies import quoted
from sbi_ray.logs.repair.segments import are_numbers, read_columns
from sbi_ray.numerics.normal import upper_tail

# Warning: the level, which is that of a sample ratio mismatch; the least variance of a count that
# is near enough to normal; and the spans of time in which single units are compared.
_LEVEL, _LEAST_VARIANCE, _SPANS = 0.001, 10, 50


def segment_drafts(whole: Draft) -> dict[str, Draft]:
    """By label, in order. `whole` has had its rows repaired, and not yet its periods."""
    name = whole.log.layout.by or ""
    drafts = dict(sorted(_by_value(whole, name), key=lambda pair: pair[0]))
    refuse_many(whole.place, name, len(drafts))
    return {f"{name}={value}": draft for value, draft in drafts.items()}


def _by_value(whole: Draft, name: str) -> Iterator[tuple[str, Draft]]:
    log = whole.log
    if isinstance(log.layout.kind, UnitRows):
        for value, part in log.segments.items():
            if (cells := part.cells.get(whole.code)) is not None:
                draft = replace(whole, log=part, cells=cells, pending=None)
                if draft.by_position(cells).size:  # and not only units that were seen in two arms
                    yield value, draft
        return
    # A segment that grows may look cumulative, where the whole log has been found not to be.
    log = replace(
        log, options=log.options.model_copy(update={"cumulative": bool(log.options.cumulative)})
    )
    (column,) = read_columns(log, whole.cells, [name])
    for code in np.unique(column.codes[whole.cells.counts > 0]):
        cells = whole.cells.take(column.codes == code)
        yield column.texts[code], replace(whole, log=log, cells=cells, pending=None)


def changed_by_arms(whole: Draft, parts: Mapping[str, Draft], adaptive: bool) -> tuple[Notice, ...]:
    """A warning if an arm's share differs between the segments of the same batches.

    Each arm and segment gets the test of Mantel and Haenszel (1959), with Bonferroni's allowance.
    The drafts' periods have been repaired.
    """
    if whole.log.layout.per_unit and whole.period_keys is None and adaptive:
        return ()  # the segments' rows cannot be placed among one another
    strata = _strata(whole, whole).max() + 1
    counts = np.zeros((strata, len(parts), len(whole.arms)))
    for at, part in enumerate(parts.values()):
        np.add.at(counts[:, at], _strata(part, whole), part.counts)
    scores = _scores(counts)
    segment, arm = np.unravel_index(np.abs(scores).argmax(), scores.shape)
    if 2 * upper_tail(abs(scores[segment, arm])) * max(int(np.count_nonzero(scores)), 1) >= _LEVEL:
        return ()
    text = (
        f"The arm {whole.arms[arm]!r} has {'more' if scores[segment, arm] > 0 else 'fewer'} units "
        f"with {list(parts)[segment]} than its share of the traffic gives. If the arm itself "
        f"changes {whole.log.layout.by!r}, a segment holds different people in each arm, and its "
        "rows mislead. Give --by a column that was fixed before the assignment."
    )
    return (Notice.of(Code.SEGMENT_CHANGED, text),)


def _strata(part: Draft, whole: Draft) -> Integers:
    """Each period's batch in the whole experiment or, for single units, its span of time."""
    periods = range(len(part.counts))
    if whole.period_keys is not None and part.period_keys is not None:
        within: Integers = (whole.period_keys.searchsorted(part.period_keys, "right") - 1).clip(0)
        return within * _SPANS // len(whole.counts) if whole.log.layout.per_unit else within
    if not (whole.period_name and part.period_name):
        return np.zeros(len(periods), np.int64)
    places = {whole.period_name(at): at for at in range(len(whole.counts))}
    return np.array([places.get(part.period_name(at), 0) for at in periods])


def _scores(counts: Floats) -> Floats:
    """From counts by stratum, segment and arm: each segment's and arm's surplus, in its errors."""
    totals = np.maximum(counts.sum(axis=(1, 2), keepdims=True), 1)
    segments, arms = (counts.sum(axis=axis, keepdims=True) / totals for axis in (2, 1))
    surplus = (counts - totals * segments * arms).sum(axis=0)
    spreads = segments * (1 - segments) * arms * (1 - arms) * totals**2 / np.maximum(totals - 1, 1)
    variances = spreads.sum(axis=0)
    return np.asarray(surplus / np.sqrt(np.where(variances < _LEAST_VARIANCE, np.inf, variances)))


def filtered_segment_notes(draft: Draft) -> list[Notice]:
    """For a bandit: a note if --where seems to keep one segment of what it saw."""
    log = draft.log
    roles = set(map(plain_name, log.layout.names.values()))
    for column, keeps, value in map(parse_condition, log.options.where):
        seen = {text for partial in log.partials for text in partial.matches.seen.get(column, ())}
        is_label = keeps and not are_numbers([value]) and value.lower() not in ("true", "false")
        may_be_segment = is_label and not (hints.is_telling(column) or plain_name(column) in roles)
        if len(seen) > 1 and (hints.is_segment(column) or may_be_segment):
            text = (
                f"--where keeps only some values of {column!r}, and those rows were resimulated as "
                "the whole experiment. If the bandit saw the other rows too, that is wrong: give "
                f"--by {quoted(column)} instead."
            )
            return [Notice.of(Code.SEGMENT_FILTERED, text)]
    return []

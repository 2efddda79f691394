"""When each of an experiment's periods began and ended, and so when its outcomes are all in."""

from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Integers
from sbi_ray.errors import InputError
from sbi_ray.logs.detect import dates
from sbi_ray.logs.detect.batching import Calendar
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.reduce.draft import Draft
from sbi_ray.logs.repair.periods import EARLIEST_DATE
from sbi_ray.logs.timing import DAY, SECOND, Window, length_of, on_clock, written


class Spans(NamedTuple):
    """In microseconds on the log's clock or, if it has no dates, in batches."""

    starts: Integers
    ends: Integers
    end_of_log: int  # of its last batch, in any experiment
    is_dated: bool = True
    zoned: bool | None = None

    def closing(self, window: Window) -> Integers:
        """When each period has had all its outcomes."""
        if window.batches is None:
            return self.ends + length_of(window.text)
        later = np.arange(len(self.ends)) + window.batches
        beyond = np.maximum(later - len(self.ends) + 1, 0)
        return np.asarray(
            self.ends[later - beyond] + beyond * int(np.median(self.ends - self.starts))
        )

    def told(self, time: int, timezone: str) -> str:
        if self.is_dated:
            return f"on {written(time, self.zoned, timezone).removesuffix(' 00:00')}"
        return f"in {(more := time - self.end_of_log):,} batch{'es' * (more != 1)}"


def spans_of(draft: Draft) -> Spans:
    """Of a draft whose periods have been repaired."""
    log, keys, count = draft.log, draft.period_keys, len(draft.counts)
    spans = Spans(np.arange(count), np.arange(count) + 1, count, is_dated=False)
    if log.layout.per_unit:
        if keys is None or keys[0] < EARLIEST_DATE:
            return spans
        ends = keys + (1 << max(log.levels[draft.code], 0)) - 1
        return Spans(keys, ends, int(ends[-1]), zoned=log.zoned)
    units = _unit_times(draft)
    if keys is not None:
        firsts, lasts = log.batching.batches(keys)
        # A long batch may be under way, so the log vouches for no more than its last row's day.
        latest = np.array([max(partial.latest for partial in log.partials)])
        days = Calendar(ReadOptions.model_validate({"timezone": log.options.timezone}), log.zoned)
        end = min(int(one.ends(one.steps(latest))[0]) for one in (log.batching, days))
        spans = Spans(log.batching.starts(firsts), log.batching.ends(lasts), end, zoned=log.zoned)
    elif dated := _of_labels(draft, may_run_on=units is None):
        spans = dated
    if units is None:
        return spans
    first, last = units
    ends = np.maximum.accumulate(np.maximum(last, spans.ends))
    starts = spans.starts if spans.is_dated else np.maximum.accumulate(first)
    return Spans(starts, ends, max(spans.end_of_log, int(last.max())), zoned=log.zoned)


def declared_window(draft: Draft, spans: Spans) -> Window | None:
    """That of --matures-after and --as-of, for the columns that do not come from events."""
    options = draft.log.options
    if options.matures_after is None and options.as_of is None:
        return None
    as_of = options.as_of and on_clock(options.as_of, spans.zoned, options.timezone)
    window = Window(options.matures_after or "0", as_of or None)
    if window.batches and draft.log.layout.per_unit:
        raise InputError(
            f"{draft.place}: --matures-after {window.text} counts batches, and the log has none. "
            "Give a length such as 7d, or add a column of batches."
        )
    if not spans.is_dated and (window.batches is None or options.as_of):
        raise InputError(
            f"{draft.place}: {'--as-of' if options.as_of else '--matures-after ' + window.text} "
            "needs batches that are dates, or units with times. Add those, or count the batches "
            "that outcomes take, as in --matures-after 3, without --as-of."
        )
    return window


def _of_labels(draft: Draft, may_run_on: bool) -> Spans | None:
    """From batches that are named by dates. With `may_run_on`, each lasts until the next."""
    if not (name := draft.period_name):
        return None
    for order in draft.log.date_orders:
        seconds = np.array(
            [dates.seconds_of(name(at), order) for at in range(len(draft.counts))], float
        )
        if (np.diff(seconds, prepend=seconds[0]) >= -3600).all():  # as when clocks go back
            starts = np.maximum.accumulate(seconds).astype(np.int64) * SECOND
            gaps = np.diff(starts)
            usual = int(np.median(gaps[gaps > 0])) if gaps.any() else DAY * SECOND
            ends = np.append(starts[1:] if may_run_on else starts[:-1] + usual, starts[-1] + usual)
            latest = max(dates.seconds_of(one, order) or 0 for one in draft.log.labels["batch"])
            return Spans(starts, ends, int(latest) * SECOND + usual)
    return None


def _unit_times(draft: Draft) -> tuple[Integers, Integers] | None:
    """The times of each period's first and last unit, if the log gives them."""
    periods = len(draft.counts)
    first, last = np.full(periods, np.iinfo(np.int64).max), np.zeros(periods, np.int64)
    for _, partial, code in draft.members:
        for batch, (earliest, latest) in partial.batch_times.get(code, {}).items():
            if (period := draft.batch_periods.get(partial.labels["batch"][batch])) is not None:
                first[period], last[period] = (
                    min(first[period], earliest),
                    max(last[period], latest),
                )
    return (first, last) if last.all() else None

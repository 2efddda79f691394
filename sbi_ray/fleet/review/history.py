"""Comparing each experiment with the last night on which it finished.

A record carries the conclusions of experiments that were absent from its run, so that neither a
failed night nor pruning breaks the comparison.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta

import pyarrow as pa

from sbi_ray.errors import DamagedError, InputError
from sbi_ray.inference.results.changes import changes, conclusions_by_experiment
from sbi_ray.storage import layout
from sbi_ray.storage.ownership import our_record
from sbi_ray.storage.reader import StoredRun, each_interval, latest_run, run_folders
from sbi_ray.storage.record import ChangedConclusion, Concluded
from sbi_ray.storage.store import Store

# Or the record would grow with every experiment that has ever ended.
_FORGOTTEN_AFTER = timedelta(days=365)


def concluded(experiments: pa.Table, intervals: pa.Table, at: datetime) -> dict[str, Concluded]:
    """The conclusions of a run with these tables."""
    arms = dict(zip(*experiments.select(["experiment", "arms"]).to_pydict().values(), strict=True))
    found = conclusions_by_experiment(each_interval(intervals), arms)
    return {name: Concluded(at=at, verdicts=verdicts) for name, verdicts in found.items()}


def last_night(store: Store, before: datetime) -> StoredRun | None:
    """The newest published run that started by then: the latest, unless that is lost or later."""
    if (latest := latest_run(store)) and latest.record.started_at <= before:
        return latest
    records = (
        our_record(store, run_id)
        for run_id, keys in run_folders(store).items()
        if layout.run_key(run_id, layout.SUMMARY) in keys
    )
    earlier = [record.order for record in records if record and record.started_at <= before]
    with suppress(InputError):  # pruned since
        return StoredRun(store, max(earlier)[1]) if earlier else None
    return None


def standing(store: Store, run: StoredRun | None) -> dict[str, Concluded]:
    """Each experiment's last conclusions, as of `run`."""
    known: dict[str, Concluded] = {}
    for earlier in _back_from(store, run):
        if earlier.record.conclusions is not None:
            return earlier.record.conclusions | known
        with suppress(DamagedError):  # the first release left them to be worked out
            experiments, intervals = map(earlier.table, (layout.EXPERIMENTS, layout.INTERVALS))
            known = concluded(experiments, intervals, earlier.record.started_at) | known
    return known


def changed(
    before: Mapping[str, Concluded], tonight: Mapping[str, Concluded]
) -> list[ChangedConclusion]:
    earlier, now = (
        {name: one.verdicts for name, one in night.items()} for night in (before, tonight)
    )
    return [
        ChangedConclusion(**one._asdict(), is_new=one.experiment not in before)
        for one in changes(earlier, now)
    ]


def remembered(before: Mapping[str, Concluded], now: datetime) -> dict[str, Concluded]:
    return {name: one for name, one in before.items() if now - one.at < _FORGOTTEN_AFTER}


def _back_from(store: Store, run: StoredRun | None) -> Iterator[StoredRun]:
    seen = set()  # a pruned run's id may have been used again
    with suppress(DamagedError, InputError):  # the rest have been pruned
        while run and run.run_id not in seen:
            yield run
            seen.add(run.run_id)
            previous = run.record.summary.previous_run_id
            run = StoredRun(store, previous) if previous else None

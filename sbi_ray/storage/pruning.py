"""Deleting old runs. Each run is self-contained, so no other run notices."""

from datetime import UTC, datetime, timedelta

from sbi_ray.storage import layout
from sbi_ray.storage.ownership import our_files, our_record
from sbi_ray.storage.reader import StoredRun, run_folders
from sbi_ray.storage.store import Store

# Until then, a run that is not published may still be at work.
_ABANDONED_AFTER = timedelta(days=2)


def prune(store: Store, keep: int, *, dry_run: bool = False) -> list[str]:
    """Delete all but the `keep` newest published runs, never the latest, and return their ids."""
    latest = StoredRun(store)
    older: list[tuple[tuple[datetime, str], list[str]]] = []
    doomed: dict[str, list[str]] = {}
    for run_id, written in run_folders(store).items():
        record = None
        if layout.run_key(run_id, layout.RECORD) in written:
            record = our_record(store, run_id)
            # A run that started after the latest may be about to take its place.
            if not record or run_id == latest.run_id or record.order > latest.record.order:
                continue
        if record and layout.run_key(run_id, layout.SUMMARY) in written:
            older.append((record.order, list(written)))
        elif datetime.now(UTC) - max(written.values()) > _ABANDONED_AFTER:
            doomed[run_id] = our_files(store, run_id, written, record)
    for (_, run_id), keys in sorted(older, reverse=True)[keep - 1 :]:
        doomed[run_id] = our_files(store, run_id, keys, our_record(store, run_id))
    for keys in () if dry_run else doomed.values():
        for key in keys:
            store.delete(key)
    return sorted(run_id for run_id, keys in doomed.items() if keys)

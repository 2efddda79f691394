"""Deleting old runs. Each run is self-contained, so no other run notices."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta

from sbi_ray.storage import layout
from sbi_ray.storage.reader import latest_run_id
from sbi_ray.storage.store import Store

# Until then, a run without a record may still be at work.
_ABANDONED_AFTER = timedelta(days=2)


def prune(store: Store, keep: int, *, dry_run: bool = False) -> list[str]:
    """Delete all but the `keep` newest finished runs, never the latest, and return their ids."""
    latest = latest_run_id(store)
    runs: defaultdict[str, dict[str, datetime]] = defaultdict(dict)
    for key, written in store.list("runs").items():
        if len(path := key.split("/")) > 2 and layout.is_run_id(path[1]):
            runs[path[1]][key] = written
    records = {run_id: layout.run_key(run_id, layout.RECORD) for run_id in runs}
    finished = [run_id for run_id in runs if records[run_id] in runs[run_id]]
    finished.sort(key=lambda run_id: (run_id == latest, runs[run_id][records[run_id]], run_id))
    abandoned = [
        run_id
        for run_id in runs.keys() - finished
        if datetime.now(UTC) - max(runs[run_id].values()) > _ABANDONED_AFTER
    ]
    doomed = sorted([*finished[:-keep], *abandoned])
    for run_id in [] if dry_run else doomed:
        # The record goes first, so that a run being deleted is never taken for a whole one.
        for key in sorted(runs[run_id], key=lambda key: key != records[run_id]):
            store.delete(key)
    return doomed

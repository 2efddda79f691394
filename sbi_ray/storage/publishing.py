"""What follows a run's record. Every step may be repeated, so an interrupted one can be."""

from sbi_ray.storage import layout
from sbi_ray.storage.reader import StoredRun, latest_run
from sbi_ray.storage.record import Document
from sbi_ray.storage.store import Store


def publish(store: Store, run: StoredRun) -> None:
    """Make a finished run the latest, unless one that started later already is."""
    # An interrupted attempt's parts would double the rows of whoever reads the folder.
    ours = {layout.run_key(run.run_id, name) for name in run.record.files}
    for key in store.list(layout.run_key(run.run_id, layout.P_VALUES)).keys() - ours:
        store.delete(key)
    summary = run.record.summary.model_dump_json(indent=2)
    store.write(layout.run_key(run.run_id, layout.SUMMARY), f"{summary}\n".encode())

    current = latest_run(store)
    if current is None or current.record.started_at <= run.record.started_at:
        store.write(layout.LATEST, Document(run_id=run.run_id).encode())
    # A run that finishes at the same moment may move the pointer, so the copy follows it.
    copied = None
    while (current := latest_run(store)) and current.run_id != copied:
        store.write(layout.LATEST_INTERVALS, current.file(layout.INTERVALS))
        copied = current.run_id

"""The commands that make and read stored runs. Each imports what it needs, to keep --help quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sbi_ray.cli import options
from sbi_ray.cli.terminal import Format, progress, say

if TYPE_CHECKING:
    from sbi_ray.storage.record import RunRecord

# More than this would flood a terminal; `show` prints any number.
MOST_ROWS_PRINTED = 200
MOST_NAMES_LISTED = 20
SOME_FAILED = 3

Location = Annotated[
    str, typer.Argument(metavar="FOLDER_OR_S3_URI", help="Where `run` wrote: its --out.")
]
WhichRun = Annotated[
    str | None, typer.Option(metavar="ID", help="The run to read.", show_default="the latest")
]


def run(
    manifest: Annotated[
        Path, typer.Argument(metavar="MANIFEST", help="A TOML file of logs, designs and settings.")
    ],
    out: Annotated[str, typer.Option(metavar="FOLDER_OR_S3_URI", help="Where runs are kept.")],
    address: options.Address = None,
    workers: options.Workers = None,
    run_id: Annotated[
        str | None,
        typer.Option(metavar="ID", help="A name for the run.", show_default="from the time"),
    ] = None,
    output_format: options.OutputFormat = Format.TABLE,
) -> None:
    """Analyse a manifest's experiments on Ray, and store their p-values and intervals."""
    from sbi_ray.fleet.driver import run_plan
    from sbi_ray.fleet.manifest import read_manifest
    from sbi_ray.fleet.plan import make_plan
    from sbi_ray.report.tables import print_intervals
    from sbi_ray.storage.reader import StoredRun
    from sbi_ray.storage.store import open_store
    from sbi_ray.storage.writer import RunWriter

    entries = read_manifest(manifest)
    store = open_store(out)
    writer = RunWriter(store, run_id)
    with progress("Reading logs") as update:
        plan = make_plan(entries, update)
    with progress("Simulating") as update:
        record = run_plan(plan, writer, address=address, workers=workers, progress=update)

    intervals = StoredRun(store, record.run_id).intervals()
    if len(intervals) <= MOST_ROWS_PRINTED or output_format != Format.TABLE:
        print_intervals(intervals, output_format)
    else:
        not_ok = sum(interval.status != "ok" for interval in intervals)
        warned = sum(bool(interval.warnings) for interval in intervals)
        typer.echo(
            f"{len(intervals):,} intervals: {not_ok:,} not ok, {warned:,} with warnings. "
            "Print them with `sbi-ray show`."
        )
    _summarise(record, store.location)
    if record.failures:
        raise typer.Exit(SOME_FAILED)


def show(
    location: Location, run_id: WhichRun = None, output_format: options.OutputFormat = Format.TABLE
) -> None:
    """Print a stored run's intervals."""
    from sbi_ray.report.tables import print_intervals
    from sbi_ray.storage.reader import StoredRun
    from sbi_ray.storage.store import open_store

    store = open_store(location)
    stored = StoredRun(store, run_id)
    print_intervals(stored.intervals(), output_format)
    _summarise(stored.record, store.location)


def audit(location: Location, run_id: WhichRun = None) -> None:
    """Rebuild a stored run's intervals from its p-values, and say whether they match."""
    from sbi_ray.errors import RunError
    from sbi_ray.fleet.audit import audit_run
    from sbi_ray.storage.reader import StoredRun
    from sbi_ray.storage.store import open_store
    from sbi_ray.version import __version__

    stored = StoredRun(open_store(location), run_id)
    record = stored.record
    if record.package_version != __version__:
        say(f"The run was made by sbi-ray {record.package_version}, and this is {__version__}.")
    if differing := audit_run(stored):
        raise RunError(
            f"Run {record.run_id}: the intervals of {len(differing):,} of {record.experiments:,} "
            "experiments do not match their stored p-values, such as "
            f"{', '.join(map(repr, differing[:MOST_NAMES_LISTED]))}. Run the manifest again."
        )
    typer.echo(f"Run {record.run_id}: every interval matches its stored p-values.")


def _summarise(record: "RunRecord", location: str) -> None:
    for failure in record.failures[:MOST_NAMES_LISTED]:
        say(f"Failed: {failure.experiment}: {failure.reason}")
    if (unlisted := len(record.failures) - MOST_NAMES_LISTED) > 0:
        say(f"The run's run.json lists {unlisted:,} more failures.")
    say(
        f"Run {record.run_id} in {location}: "
        f"{record.experiments:,} analysed, {len(record.failures):,} failed."
    )

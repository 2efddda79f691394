"""The commands that make and read stored runs. Each imports what it needs, to keep --help quick."""

import signal
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sbi_ray.cli import options
from sbi_ray.cli.terminal import Format, progress, say, say_how_read
from sbi_ray.errors import RunError

if TYPE_CHECKING:
    import pyarrow as pa

    from sbi_ray.calibration.trials import Map
    from sbi_ray.core.interval import Interval
    from sbi_ray.report.outline import Outline
    from sbi_ray.storage.reader import StoredRun
    from sbi_ray.storage.record import Failure, RunRecord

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
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Check everything and estimate the cost; keep nothing."),
    ] = False,
    output_format: options.OutputFormat = Format.TABLE,
    report: options.Report = None,
) -> None:
    """Analyse a manifest's experiments on Ray, and store their p-values and intervals."""
    from sbi_ray.fleet.driver import forecast, run_manifest
    from sbi_ray.fleet.planning.manifest import read_manifest
    from sbi_ray.report.console import print_intervals
    from sbi_ray.report.outline import stored_outlines
    from sbi_ray.report.runs import run_page
    from sbi_ray.storage import layout
    from sbi_ray.storage.store import open_store
    from sbi_ray.storage.writer import RunWriter

    options.check_report(report)
    entries, store = read_manifest(manifest), open_store(out)
    job = (entries, RunWriter(store, run_id), address, workers, partial(progress, workers=workers))
    if dry_run:
        expected = forecast(*job)
        _list_failures(expected.failures)
        typer.echo(
            f"Would compute {expected.to_compute:,} experiments in about {expected.core_hours:.2g} "
            f"core-hours, and reuse {expected.to_reuse:,}. Failing: {len(expected.failures):,}."
        )
        raise typer.Exit(SOME_FAILED if expected.failures else 0)

    intervals: list[Interval] = []
    outlines: dict[str, Outline] = {}
    counted: list[str] = []
    unwritten: list[str] = []

    def read_and_report(finished: "StoredRun", map_: "Map") -> None:
        """Before publishing, after which a run that another has overtaken may be pruned."""
        table = finished.table(layout.INTERVALS)
        if len(table) > MOST_ROWS_PRINTED and output_format == Format.TABLE:
            counted.append(_counts(table))
        else:
            intervals.extend(finished.intervals())
            outlines.update(stored_outlines(finished.experiments()))
        say_how_read(one.experiment for one in finished.experiments())
        try:
            page = run_page(finished, map_)
            store.create(layout.run_key(finished.run_id, layout.REPORT), page)
            if report:
                _save_report(report, page)
        except Exception as error:  # no report is worth a night's results
            unwritten.append(str(error))

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        stored = run_manifest(*job, report=read_and_report)
    except KeyboardInterrupt:
        say("Stopped. The same command resumes.")
        raise
    if counted:
        typer.echo(f"{counted[0]} Print them with `sbi-ray show`.")
    else:
        print_intervals(intervals, outlines, output_format)
    _summarise(stored.record, store.location)
    if unwritten:
        raise RunError(f"The run is published, but its report is not written. {unwritten[0]}")
    if stored.record.summary.failures:
        raise typer.Exit(SOME_FAILED)


def show(
    location: Location,
    run_id: WhichRun = None,
    output_format: options.OutputFormat = Format.TABLE,
    report: options.Report = None,
) -> None:
    """Print a stored run's verdicts and intervals."""
    from sbi_ray.report.console import print_intervals
    from sbi_ray.report.outline import stored_outlines
    from sbi_ray.storage.reader import StoredRun
    from sbi_ray.storage.store import open_store

    options.check_report(report)
    store = open_store(location)
    stored = StoredRun(store, run_id)
    # Only a table has verdicts, so CSV and JSON need not read the experiments.
    outlines = stored_outlines(stored.experiments() if output_format == Format.TABLE else ())
    print_intervals(stored.intervals(), outlines, output_format)
    _summarise(stored.record, store.location)
    if report:
        from sbi_ray.report.runs import run_page

        _save_report(report, run_page(stored))


def audit(location: Location, run_id: WhichRun = None) -> None:
    """Rebuild a stored run's intervals from its p-values, and say whether they match."""
    from sbi_ray.fleet.review.audit import audit_run, not_simulated
    from sbi_ray.storage.reader import StoredRun
    from sbi_ray.storage.store import open_store

    stored = StoredRun(open_store(location), run_id)
    record = stored.record
    if differing := audit_run(stored):
        raise RunError(
            f"Run {record.run_id}: the intervals of {len(differing):,} of {record.experiments:,} "
            "experiments do not match their stored p-values, such as "
            f"{', '.join(map(repr, differing[:MOST_NAMES_LISTED]))}. Run the manifest again."
        )
    said = f"Run {record.run_id}: every interval matches its stored p-values"
    if others := not_simulated(stored):
        said += f", but for {others:,} of methods that have none, whose file is intact"
    typer.echo(f"{said}.")


def prune(
    location: Location,
    keep: Annotated[int, typer.Option(min=1, metavar="N", help="How many of the newest to keep.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
) -> None:
    """Delete old runs, and unfinished ones abandoned two days ago. The latest always stays."""
    from sbi_ray.storage import pruning
    from sbi_ray.storage.store import open_store

    for run_id in pruning.prune(open_store(location), keep, dry_run=dry_run):
        typer.echo(f"{'Would delete' if dry_run else 'Deleted'} {run_id}")


def _counts(intervals: "pa.Table") -> str:
    not_ok = sum(status != "ok" for status in intervals["status"].to_pylist())
    warned = sum(map(bool, intervals["warnings"].to_pylist()))
    return f"{len(intervals):,} intervals: {not_ok:,} not ok, {warned:,} with warnings."


def _save_report(path: Path, page: bytes) -> None:
    try:
        path.write_bytes(page)
    except OSError as error:
        raise RunError(
            f"--report {path}: cannot be written ({error.strerror}). Write it elsewhere with "
            "`sbi-ray show --report`."
        ) from None


def _list(lines: list[str]) -> None:
    for line in lines[:MOST_NAMES_LISTED]:
        say(line)
    if len(lines) > MOST_NAMES_LISTED:
        say(f"... and {len(lines) - MOST_NAMES_LISTED:,} more, which a run's summary.json lists.")


def _list_failures(failures: "list[Failure]") -> None:
    _list([f"Failed: {failure.experiment}: {failure.reason}" for failure in failures])


def _summarise(record: "RunRecord", location: str) -> None:
    summary = record.summary
    _list_failures(summary.failures)
    _list(
        [
            f"Changed: {one.experiment}: {one.subject}: {one.before or 'new'} -> {one.after}"
            for one in summary.changes
        ]
    )
    say(
        f"Run {record.run_id} in {location}: {summary.computed:,} computed, {summary.reused:,} "
        f"reused, {summary.failed:,} failed, in {summary.seconds['total']:,.0f} s."
    )

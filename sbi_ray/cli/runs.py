"""The commands that make and read stored runs. Each imports what it needs, to keep --help quick."""

import signal
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sbi_ray.cli import options
from sbi_ray.cli.terminal import VerdictFormat, say, say_how_read
from sbi_ray.errors import RunError

if TYPE_CHECKING:
    import pyarrow as pa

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
    output_format: options.VerdictsFormat = VerdictFormat.TABLE,
    report: options.Report = None,
    reread: Annotated[
        bool, typer.Option("--reread", help="Read every file again, and use no saved totals.")
    ] = False,
) -> None:
    """Analyse a manifest's experiments on Ray, and store their p-values and intervals.

    \b
    Example:
      sbi-ray run nightly.toml --out s3://results/bandits
    """
    from sbi_ray.api.work.running import RunOrder
    from sbi_ray.fleet.execution.mapping import Compute
    from sbi_ray.fleet.planning.manifest import read_manifest
    from sbi_ray.waiting.audience import COMMAND_LINE

    options.check_report(report)
    compute = Compute(workers, address, ray=True)
    order = RunOrder(read_manifest(manifest), out, run_id, compute, COMMAND_LINE, reread)
    if dry_run:
        expected = order.forecast()
        _list_failures(expected.failures)
        hours = f"about {expected.core_hours:.2g}" if expected.core_hours >= 0.01 else "under 0.01"
        typer.echo(
            f"Would compute {expected.to_compute:,} experiments in {hours} "
            f"core-hours, and reuse {expected.to_reuse:,}. Failing: {len(expected.failures):,}."
        )
        raise typer.Exit(SOME_FAILED if expected.failures else 0)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        published = order.carry_out(
            partial(_printer, output_format), partial(_save_report, report) if report else None
        )
    except KeyboardInterrupt:
        say("Stopped. The same command resumes.")
        raise
    print_rows, record = published.contents, published.run.record
    print_rows()
    _summarise(record, published.run.location)
    published.check_report()
    if record.summary.failures:
        raise typer.Exit(SOME_FAILED)


def show(
    location: Location,
    run_id: WhichRun = None,
    output_format: options.VerdictsFormat = VerdictFormat.TABLE,
    report: options.Report = None,
) -> None:
    """Print a stored run's verdicts and intervals.

    \b
    Example:
      sbi-ray show s3://results/bandits --report report.html
    """
    from sbi_ray.storage.reader import StoredRun
    from sbi_ray.storage.store import open_store

    options.check_report(report)
    store = open_store(location)
    stored = StoredRun(store, run_id)
    _results(stored, output_format)()
    _summarise(stored.record, store.location)
    if report:
        from sbi_ray.report.runs import run_page

        _save_report(report, run_page(stored))


def audit(location: Location, run_id: WhichRun = None) -> None:
    """Rebuild a stored run's intervals from its p-values, and say whether they match.

    \b
    Example:
      sbi-ray audit s3://results/bandits
    """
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
    """Delete old runs, and unfinished ones abandoned two days ago. The latest always stays.

    \b
    Example:
      sbi-ray prune s3://results/bandits --keep 30 --dry-run
    """
    from sbi_ray.storage import pruning
    from sbi_ray.storage.store import open_store

    for run_id in pruning.prune(open_store(location), keep, dry_run=dry_run):
        typer.echo(f"{'Would delete' if dry_run else 'Deleted'} {run_id}")


def _printer(output_format: VerdictFormat, run: "StoredRun") -> Callable[[], None]:
    """Read now what is to be printed once the run is published."""
    from sbi_ray.storage import layout, tables

    experiments = tables.conformed(run.table(layout.EXPERIMENTS), tables.EXPERIMENTS)
    say_how_read(
        zip(*experiments.select(["experiment", "reading"]).to_pydict().values(), strict=True)
    )
    table = run.table(layout.INTERVALS)
    if len(table) > MOST_ROWS_PRINTED and output_format == VerdictFormat.TABLE:
        return partial(typer.echo, f"{_counts(table)} Print them with `sbi-ray show`.")
    return _results(run, output_format)


def _results(run: "StoredRun", output_format: VerdictFormat) -> Callable[[], None]:
    from sbi_ray.report.console import print_intervals
    from sbi_ray.report.markdown import night_text
    from sbi_ray.report.outline import stored_outlines

    # CSV and JSON have no verdicts, and so need not read the experiments.
    is_data = output_format in (VerdictFormat.CSV, VerdictFormat.JSON)
    outlines = stored_outlines(() if is_data else run.experiments())
    if output_format == VerdictFormat.MARKDOWN:
        return partial(typer.echo, night_text(run.record, run.intervals(), outlines))
    return partial(print_intervals, run.intervals(), outlines, output_format)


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
    from sbi_ray.report.change_wording import changes_by_experiment

    summary = record.summary
    _list_failures(summary.failures)
    changes = changes_by_experiment(record).items()
    _list([f"Changed: {name}: {' '.join(sentences)}" for name, sentences in changes])
    say(
        f"Run {record.run_id} in {location}: {summary.computed:,} computed, {summary.reused:,} "
        f"reused, {summary.failed:,} failed, in {summary.seconds['total']:,.0f} s."
    )

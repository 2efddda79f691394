"""The `sbi-ray` command. Each subcommand imports what it needs, to keep --help quick."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from sbi_ray.cli import analyze, options, plan, runs, studies
from sbi_ray.cli.terminal import say
from sbi_ray.errors import InputError, RunError
from sbi_ray.redaction import redacted
from sbi_ray.report.escaping import SPELL_OUT
from sbi_ray.version import __version__

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    plan.plan,
    analyze.analyze,
    runs.run,
    runs.show,
    runs.audit,
    runs.prune,
    studies.simulate,
    studies.calibrate,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"sbi-ray {__version__}")
        raise typer.Exit


@app.callback(epilog=options.POLICIES_HELP)
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Confidence intervals that can be trusted after a bandit experiment.

    \b
    Example:
      echo 'policy = "thompson"' > design.toml
      sbi-ray simulate --design design.toml --means 0.3,0.4 --batches 8x200 \\
        --out log.csv
      sbi-ray analyze log.csv --design design.toml --reference "arm 1"
    """


def main() -> None:
    # Imports make little garbage, and searching them for it, then and at exit, takes half a second.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # Arrow's own allocator keeps about 50 MB for each thread that has read, which NumPy cannot use.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # no message may fail for want of a character
            stream.reconfigure(errors=SPELL_OUT)
    try:
        app(prog_name="sbi-ray")
    except (InputError, RunError, OSError) as error:
        for line in redacted(f"Error: {error}").split("\n"):
            say(line)
        sys.exit(2 if isinstance(error, InputError) else 1)

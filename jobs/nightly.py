"""The nightly run, for `ray job submit`. See docs/deploying.md."""

import sys
from typing import Annotated

import typer

from sbi_ray import cli

# With 3 some experiments failed, and the rest were published.
PUBLISHED = (0, 3)


def sbi_ray(*arguments: str) -> int:
    """Run a command in this process, so that SIGTERM reaches the driver. Returns its exit code."""
    sys.argv = ["sbi-ray", *arguments]
    try:
        cli.main()
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


def nightly(
    manifest: Annotated[str, typer.Argument(help="A TOML file of logs, designs and settings.")],
    out: Annotated[str, typer.Option(metavar="FOLDER_OR_S3_URI", help="Where runs are kept.")],
    keep: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Delete all but the N newest runs.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The number of one-CPU actors.")
    ] = None,
) -> None:
    """Run a manifest on this job's cluster and, if a run was published, prune the old ones."""
    sizing = [f"--workers={workers}"] if workers else []
    status = sbi_ray("run", "--address=auto", f"--out={out}", *sizing, "--", manifest)
    if keep and status in PUBLISHED:
        pruning_status = sbi_ray("prune", f"--keep={keep}", "--", out)
        status = status or pruning_status
    raise typer.Exit(status)


if __name__ == "__main__":
    typer.run(nightly)

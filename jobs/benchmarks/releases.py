"""Running an earlier release beside this one."""

import compileall
import io
import os
import subprocess
import tarfile
from pathlib import Path
from typing import Any

import sbi_ray

COMMITS = {"0.2.0": "1fffe88"}


def unpacked(scratch: Path, version: str) -> Path:
    """A folder that holds that release's package. It and ours get bytecode, as when installed."""
    if (folder := scratch / version).exists():
        return folder
    command = ["git", "archive", COMMITS[version], "sbi_ray"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if done.returncode:
        raise SystemExit(f"This part needs a clone whose history holds commit {COMMITS[version]}.")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    for package in (folder, Path(sbi_ray.__file__).parent):
        compileall.compile_dir(package, quiet=1)
    return folder


def running_in(release: Path | None) -> dict[str, Any]:
    """What makes a subprocess, and its Ray workers, import the package from that folder."""
    return {"cwd": release, "env": os.environ | {"PYTHONPATH": str(release)}} if release else {}

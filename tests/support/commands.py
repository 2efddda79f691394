"""Running the command line as a user does."""

import json
import subprocess

from tests.support.servers import BIN


def sbi_ray(*arguments, status=0, program=BIN / "sbi-ray", **options):
    """Run the command, and check its exit status and that it showed no traceback."""
    command = [program, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def rows(*arguments, **options):
    """The intervals that the command prints."""
    return json.loads(sbi_ray(*arguments, "--format", "json", **options).stdout)

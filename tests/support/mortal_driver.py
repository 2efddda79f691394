"""Run as a script: the command line, with faults to order.

CHECKPOINT_SECONDS replaces the time between checkpoints. With KILL_AT, the process gets SIGKILL
just before it stores or deletes a key that matches that pattern.
"""

import os
import signal
from fnmatch import fnmatchcase

from sbi_ray import cli
from sbi_ray.storage import checkpoints, store


def _fatal(method):
    def guarded(key, *content):
        if fnmatchcase(f"{method.__name__} {key}", os.environ.get("KILL_AT", "")):
            os.kill(os.getpid(), signal.SIGKILL)
        return method(key, *content)

    return guarded


def _open_store(location, open_store=store.open_store):
    opened = open_store(location)
    for name in ("write", "create", "swap", "delete"):
        setattr(opened, name, _fatal(getattr(opened, name)))
    return opened


if __name__ == "__main__":
    store.open_store = _open_store
    if seconds := os.environ.get("CHECKPOINT_SECONDS"):
        checkpoints.SECONDS_BETWEEN = float(seconds)
    cli.main()

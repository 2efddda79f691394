"""A uniform policy that holds its actor partway through a run, so a test can stop it there."""

import sys
import time
from pathlib import Path

import numpy as np

_calls = set()


def uniform(totals, gate):
    if "ray" in sys.modules and Path(gate).exists():
        context = sys.modules["ray"].get_runtime_context()
        if context.get_actor_id():
            _calls.add(context.get_task_id())
        # An actor is sent two shards at a time, so by its third the driver has a result.
        while len(_calls) >= 3 and Path(gate).exists():
            Path(f"{gate}.reached").touch()
            time.sleep(0.1)
    return np.full(totals.counts.shape, 1 / len(totals.arms))

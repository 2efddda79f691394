"""Policies that tests copy beside a manifest, to hold or spoil a run at a known point."""

import os
import time
from pathlib import Path

import numpy as np

_trajectories = 0


def gated(totals, gate):
    """Epsilon-greedy. While the file `gate` exists, a process gets the trajectories it states."""
    global _trajectories
    _trajectories += int((totals.counts.sum(axis=1) == 0).sum())
    while _trajectories > _allowed(Path(gate)):
        Path(f"{gate}.{os.getpid()}").touch()
        time.sleep(0.05)
    means = np.where(totals.counts > 0, totals.means, np.inf)
    best = means == means.max(axis=1, keepdims=True)
    return 0.5 * best / best.sum(axis=1, keepdims=True) + 0.5 / len(totals.arms)


def _allowed(gate):
    try:
        return int(gate.read_text() or 0)
    except FileNotFoundError:
        return np.inf


def tells_secrets(totals):
    raise RuntimeError(f"{os.environ['AWS_SECRET_ACCESS_KEY']} opens https://me:hunter@two@db/x")

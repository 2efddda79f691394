"""Making up experiments from a design and true means."""

from collections.abc import Sequence

import numpy as np

from sbi_ray.designs import Design
from sbi_ray.experiment import Experiment
from sbi_ray.numerics.streams import open_streams, stream_key
from sbi_ray.simulation.engine import run_steps
from sbi_ray.simulation.outcomes import Bernoulli


def simulate_experiment(
    design: Design, means: Sequence[float], batch_sizes: Sequence[int], *, name: str, seed: int
) -> Experiment:
    arms = design.arms or tuple(f"arm {number + 1}" for number in range(len(means)))
    sizes = np.array(batch_sizes)
    plan = design.plan(name, arms, sizes, binary=True, per_unit=False, merge=False)
    streams = open_streams(stream_key("log", seed, name)[None], np.zeros(1, np.int64))
    steps = run_steps(plan, Bernoulli(np.array([means], float)), streams)
    history = np.array([np.array(totals)[:2, :, 0] for totals in steps])
    ends = np.searchsorted(np.cumsum(plan.schedule.sizes), np.cumsum(sizes))
    counts, sums = np.diff(history[ends], axis=0, prepend=0).transpose(1, 0, 2)
    deviations = sums * (counts - sums) / np.maximum(counts, 1)
    return Experiment(name, arms, counts.astype(np.int64), sums, deviations, binary=True)

"""Measure sbi-ray beside its peers, NumPy and release 0.2.0, for docs/performance.md."""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks import drift, events, kernels, large_logs, limits, processes, reading, real_size
from benchmarks.measuring import Figure
from benchmarks.releases import unpacked
from pyarrow import csv

from sbi_ray.designs import load_design
from sbi_ray.logs import read_experiments
from sbi_ray.logs.writing import to_table
from sbi_ray.simulation.made_up import simulate_experiment


def stand_in(folder: Path) -> Path:
    """A made-up log of the right-to-work experiment's shape."""
    rates = [0.7, 0.7, 0.8, 0.65, 0.6, 0.65, 0.92, 0.88]
    design = load_design(kernels.THOMPSON)
    experiment = simulate_experiment(design, rates, [100] * 10, name="a stand-in", seed=0)
    csv.write_csv(to_table(experiment), path := folder / "stand-in.csv")
    return path


def main(folder: Path) -> None:
    release = partial(unpacked, folder, "0.2.0")
    parts: dict[str, Callable[[], Iterator[Figure]]] = {
        "ucb": kernels.clipped_ucb,
        "thompson": lambda: kernels.right_to_work(read_experiments([log])[0]),
        "units": kernels.more_units,
        "drift": drift.adjusting,
        "limits": limits.against_the_machine,
        "start-up": lambda: processes.start_up(release()),
        "fleet": lambda: processes.fleet(folder, arguments.experiments, release()),
        "actors": lambda: processes.actors(folder, arguments.experiments),
        "arms": lambda: large_logs.many_arms(folder),
        "single-units": lambda: large_logs.single_units(folder),
        "metrics": lambda: large_logs.further_metrics(folder),
        "rows": lambda: real_size.unit_rows(folder, release()),
        "most-rows": lambda: real_size.ten_times_the_rows(folder),
        "new-day": lambda: real_size.one_more_day(folder, release()),
        "unchanged": lambda: real_size.unchanged_night(folder, release()),
        "events": lambda: events.joining(folder),
        "reading": lambda: reading.reading(folder),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--right-to-work", type=Path, help="its log; else a made-up one is used")
    parser.add_argument("--experiments", type=int, default=1000, help="the fleet's size")
    arguments = parser.parse_args()
    log = arguments.right_to_work or stand_in(folder)
    print("| Work | Measured | Target |\n|---|---|---|")
    for name in arguments.only:
        for work, measured, target, met in parts[name]():
            print(
                f"| {work} | {measured} | {target}{'' if met in (True, None) else ', missed'} |",
                flush=True,
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))

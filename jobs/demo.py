"""Generate a small fleet of bandit experiments and analyse it on Ray.

Usage: python jobs/demo.py [FOLDER]. The logs, the runs and the report stay in FOLDER (out/demo).
"""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from sbi_ray.core.experiment import Experiment
from sbi_ray.designs import load_design
from sbi_ray.simulation.made_up import simulate_experiment

# Each arm's true rate of ordering, and the average value of its orders.
TRUTHS = {
    "checkout-button": ([0.10, 0.10, 0.15], [40, 40, 40]),
    "discount-banner": ([0.20, 0.28, 0.19], [40, 22, 40]),
    "email-subject": ([0.30, 0.30, 0.30], [40, 40, 40]),
}
BATCH_SIZES = [1000] * 10
DESIGN = """\
policy = "thompson"
uniform_mix = 0.1
arms = ["control", "B", "C"]
"""
MANIFEST = """\
[defaults]
confidence_level = 0.9
seed = 1

[[experiments]]
log = "logs/*.csv"
design = "design.toml"
reference = "control"
columns = { batch = "day", outcome = "orders" }
metric = ["revenue"]

# Assignments and purchases, which arrive for a week.
[[experiments]]
name = "trial-offer"
log = "trial/assignments.csv"
events = "trial/events.toml"
design = "trial/design.toml"
period = "day"
reference = "control"
columns = { outcome = "bought" }
"""


def visits(experiment: Experiment, order_values: list[int], seed: int) -> pd.DataFrame:
    """A row for each of the experiment's units, with made-up revenue for those that ordered."""
    day, arm = np.indices(experiment.counts.shape).reshape(2, -1)
    counts, orders = experiment.counts.ravel(), experiment.reward.sums.ravel()
    ordered = np.concatenate([np.arange(n) < k for n, k in zip(counts, orders, strict=True)])
    day, arm = day.repeat(counts), arm.repeat(counts)
    amounts = np.random.default_rng(seed).gamma(4, np.array(order_values)[arm] / 4)
    return pd.DataFrame(
        {
            "day": np.datetime64("2026-03-02") + day,
            "arm": np.array(experiment.arms)[arm],
            "orders": ordered.astype(int),
            "revenue": (ordered * amounts).round(2),
        }
    )


def main(folder: Path) -> int:
    (folder / "logs").mkdir(parents=True, exist_ok=True)
    shutil.copytree(
        Path(__file__).parents[1] / "examples/trial", folder / "trial", dirs_exist_ok=True
    )
    (folder / "design.toml").write_text(DESIGN)
    (folder / "manifest.toml").write_text(MANIFEST)
    design = load_design(folder / "design.toml")
    print(f"True order rates and order values of the arms {design.arms}:", file=sys.stderr)
    for seed, (name, (rates, order_values)) in enumerate(TRUTHS.items()):
        experiment = simulate_experiment(design, rates, BATCH_SIZES, name=name, seed=seed)
        visits(experiment, order_values, seed).to_csv(folder / "logs" / f"{name}.csv", index=False)
        print(f"  {name}: {rates}, {order_values}", file=sys.stderr)
    command = ["run", str(folder / "manifest.toml"), "--out", str(folder / "results")]
    command += ["--report", str(folder / "report.html")]
    print("sbi-ray", *command, file=sys.stderr)
    return subprocess.call([sys.executable, "-m", "sbi_ray", *command])


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/demo")))

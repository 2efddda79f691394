"""Generate a small fleet of bandit experiments and analyse it on Ray.

Usage: python jobs/demo.py [FOLDER]. The logs, the manifest and the runs stay in FOLDER (out/demo).
"""

import subprocess
import sys
from pathlib import Path

from pyarrow import csv

from sbi_ray.designs import load_design
from sbi_ray.logs.writing import to_table
from sbi_ray.simulation.made_up import simulate_experiment

TRUE_RATES = {
    "checkout-button": [0.10, 0.10, 0.14],
    "email-subject": [0.30, 0.30, 0.30],
    "headline": [0.020, 0.030, 0.015],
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
"""


def main(folder: Path) -> int:
    (folder / "logs").mkdir(parents=True, exist_ok=True)
    (folder / "design.toml").write_text(DESIGN)
    (folder / "manifest.toml").write_text(MANIFEST)
    design = load_design(folder / "design.toml")
    print(f"True rates of the arms {design.arms}:", file=sys.stderr)
    for seed, (name, rates) in enumerate(TRUE_RATES.items()):
        experiment = simulate_experiment(design, rates, BATCH_SIZES, name=name, seed=seed)
        csv.write_csv(to_table(experiment), folder / "logs" / f"{name}.csv")
        print(f"  {name}: {rates}", file=sys.stderr)
    command = ["run", str(folder / "manifest.toml"), "--out", str(folder / "results")]
    print("sbi-ray", *command, file=sys.stderr)
    return subprocess.call([sys.executable, "-m", "sbi_ray", *command])


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/demo")))

"""Coverage on revenue per visitor: 99% zeros, and log-normal amounts."""

from itertools import product

import numpy as np
import pandas as pd

from sbi_ray.designs import load_design
from sbi_ray.simulation.families import ZeroInflated
from sbi_ray.simulation.made_up import Setup
from sbi_ray.simulation.scenario import Scenario
from studies.running import Study

EXPERIMENTS, RATE = 1000, 0.01
DESIGN = {"policy": "thompson", "uniform_mix": 0.2}


def log_normal_amounts(sigma: float, arms: int) -> ZeroInflated:
    """Amounts with a mean of 1, on a grid fine enough to pass for continuous."""
    z = np.linspace(-5, 7, 2401)
    values = np.append(0, np.exp(sigma * z - sigma**2 / 2))
    shares = np.append(1 - RATE, RATE * np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum())
    return ZeroInflated(np.tile(values, (arms, 1)), np.tile(shares, (arms, 1)))


def revenue(study: Study) -> None:
    tables = []
    for seed, (batch, sigma) in enumerate(product((1500, 15_000), (1.0, 1.5))):
        truth = Scenario(log_normal_amounts(sigma, 3), np.full((1, 3), RATE))
        setup = Setup(load_design(DESIGN), ("arm 1", "arm 2", "arm 3"), truth, np.full(6, batch))
        for family in ("wald", "gaussian", "resampled", "zero_inflated"):
            options = {"method": family} if family == "wald" else {"family": family}
            scores = study.scores(
                setup, EXPERIMENTS, True, reference="arm 2", simulations=499, seed=seed, **options
            )
            tables.append(
                scores.assign(family=family, purchases=round(2 * batch * RATE), sigma=str(sigma))
            )
    study.save("revenue", table := pd.concat(tables))
    table["cell"] = [f"{row.coverage:.3f} ({row.too_low:.3f})" for row in table.itertuples()]
    shown = table.pivot_table(
        "cell", ["target", "purchases", "sigma"], "family", "first", sort=False
    )
    study.show("Coverage at a nominal 0.90 (and the share of intervals below the truth)", shown)

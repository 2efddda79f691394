"""Coverage on revenue per visitor: 99% zeros, and log-normal amounts."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from sbi_ray.designs import load_design
from sbi_ray.experiment import Floats, Integers
from sbi_ray.simulation.logs import Amounts, World
from studies.running import Study

EXPERIMENTS, RATE = 1000, 0.01
DESIGN = {"policy": "thompson", "uniform_mix": 0.2}


def log_normal(sigma: float, rng: np.random.Generator, arms: Integers) -> Floats:
    return rng.lognormal(-(sigma**2) / 2, sigma, len(arms))


def revenue(study: Study) -> None:
    tables = []
    for seed, (batch, sigma) in enumerate(product((1500, 15_000), (1.0, 1.5))):
        rates = np.full(3, RATE)
        amounts = Amounts(rates, partial(log_normal, sigma))
        world = World(
            load_design(DESIGN),
            ("arm 1", "arm 2", "arm 3"),
            rates,
            np.full(6, batch),
            amounts=amounts,
        )
        for family in ("wald", "gaussian", "resampled", "zero_inflated"):
            options = {"method": family} if family == "wald" else {"family": family}
            scores = study.scores(
                world, EXPERIMENTS, True, reference="arm 2", simulations=499, seed=seed, **options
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

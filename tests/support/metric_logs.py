"""Unit rows with further metrics, and reading the results."""

import numpy as np
import pandas as pd
import pytest

import sbi_ray

LEVEL, SIMULATIONS = 0.9, 20_000
EVEN = {"policy": "uniform"}


def split_log(units=1500, seed=0):
    """Arms a and b share one batch equally. Only `before` is free of the treatment."""
    rng, treated = np.random.default_rng(seed), np.arange(2 * units) % 2
    before, noise, other = rng.normal(size=(3, 2 * units))
    pages = 1 + rng.poisson(3, 2 * units)
    return pd.DataFrame(
        {
            "batch": 1,
            "arm": np.array(["a", "b"])[treated],
            "outcome": (before + noise + 0.1 * treated > 1).astype(int),
            "before": before,
            "spend": 3 + 0.2 * treated + 2 * before + (1 + treated) * other,
            "returned": (other - noise > 1.8).astype(int),
            "pages": pages,
            "seconds": pages * (10 + treated + other),
        }
    )


def by_arm(log, column):
    return [log[column][log.arm == arm].to_numpy() for arm in "ba"]


def results(log, design=EVEN, **options):
    """By metric, arm and reference. The reward is "outcome", whatever its column."""
    given = {"reference": "a", "confidence_level": LEVEL, "simulations": SIMULATIONS} | options
    found = sbi_ray.analyze(log, design=design, workers=1, **given)
    names = {found[0].metric: "outcome"}
    return {(names.get(row.metric, row.metric), row.arm, row.reference): row for row in found}


def near(ends, share=0.02):
    """An end's Monte Carlo error is 0.45% of the width, at this level and these simulations."""
    return pytest.approx(tuple(ends), abs=share * (ends[1] - ends[0]))


def ends(row, prefix=""):
    return getattr(row, f"{prefix}lower"), getattr(row, f"{prefix}upper")

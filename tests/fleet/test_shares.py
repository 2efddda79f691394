"""An experiment comes out the same from its share of a log's totals as from all of them."""

import numpy as np
import pandas as pd
import pytest

from sbi_ray.core.serialisation import digest, serialised
from sbi_ray.fleet.planning.encoding import decoded, encoded
from sbi_ray.logs import ReadOptions, reduce_source
from sbi_ray.logs.combining import experiment_makers

NAMES = list("wxyz")


def units(seed, rows=1200):
    rng = np.random.default_rng(seed)
    names = rng.choice(NAMES[seed:], rows)  # the second file lacks an experiment
    account = rng.integers(1, 80, rows)
    return pd.DataFrame(
        {
            "experiment": names,
            "day": rng.integers(1, 4, rows) + 3 * seed,
            "user_id": rng.integers(1, 9000, rows),
            "account_id": account,
            "arm": np.char.add(names, np.where(account % 2, "-on", "-off")),
            "outcome": rng.integers(0, 5, rows) * np.where(names == "x", 1, rng.random(rows)),
            "spend": rng.random(rows),
            "status": rng.choice(["done", "pending"], rows),
            "visitors_seen": rng.integers(1, 30, rows),
        }
    )


def totals(seed):
    frame = units(seed).assign(
        country=lambda one: one.account_id % 3, won=lambda one: one.spend > 0.5
    )
    keys = ["experiment", "day", "arm", "country"]
    return frame.groupby(keys).won.agg(trials="size", successes="sum").reset_index()


LOGS = {
    "units": (units, {"metric": "spend"}),
    "clusters": (units, {"cluster": "account_id"}),
    "no batches": (lambda seed: units(seed).drop(columns="day"), {}),
    "times": (lambda seed: units(seed).drop(columns="day").assign(ts=1.7e9 + np.arange(1200)), {}),
    "probabilities": (lambda seed: units(seed).assign(propensity=0.5), {}),
    "pending": (
        lambda seed: units(seed).assign(outcome=lambda one: one.outcome.where(one.spend > 0.1)),
        {"pending": "drop"},
    ),
    "money": (
        lambda seed: units(seed).assign(outcome=lambda one: "$" + one.visitors_seen.astype(str)),
        {},
    ),
    "totals by segment": (totals, {}),
}


def made(partials, name):
    return digest(serialised(experiment_makers(partials)[name]()))


@pytest.mark.parametrize(("log", "options"), LOGS.values(), ids=LOGS)
def test_each_kind_of_log(log, options):
    whole = [reduce_source(log(seed), options=ReadOptions(**options)) for seed in (1, 0)]
    for share in ({"w"}, {"x", "z"}, {"y"}):
        narrowed = [decoded(encoded(partial.only(share))) for partial in whole]
        assert experiment_makers(narrowed).keys() == share
        for name in share:
            assert made(narrowed, name) == made(whole, name)

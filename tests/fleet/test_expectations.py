"""The figures of a whole fleet, which depend on its members and spoil no reuse."""

import re

import numpy as np
import pandas as pd
import pytest

import sbi_ray
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.store import open_store
from tests.support import commands
from tests.support.fleets import THOMPSON, write_manifest

pytestmark = pytest.mark.slow

DEFAULTS = 'reference = "arm 1"\nmethod = "batched_ols"\ninterim = false'


def fleet(prefix, lifts):
    logs = (
        sbi_ray.simulate(
            THOMPSON, means=[0.2, 0.2 * (1 + lift)], batches="6x2000", seed=seed
        ).assign(experiment=f"{prefix}{seed:02}")
        for seed, lift in enumerate(lifts)
    )
    return pd.concat(logs)


def test_a_large_entrys_leaders_get_expected_lifts_anew_each_night(tmp_path, ray_address):
    log = fleet("x", np.random.default_rng(0).normal(0.05, 0.08, 26))
    broken = log.experiment == "x25"
    log.loc[broken, ["trials", "successes"]] = np.tile([[1990, 300], [10, 5]], (6, 1))
    log.to_csv(tmp_path / "large.csv", index=False)
    halves = fleet("y", [0.3] * 3).eval("trials = trials // 2\nsuccesses = successes // 2")
    other = halves.eval("trials = trials + 1").assign(device="tablet")
    pd.concat([halves.assign(device="phone"), other]).to_csv(tmp_path / "small.csv", index=False)
    manifest = write_manifest(
        tmp_path, 'log = "large.csv"', 'log = "small.csv"\nby = "device"', defaults=DEFAULTS
    )
    out = str(tmp_path / "out")
    result = sbi_ray.run(manifest, out, address=ray_address)
    first = result.verdicts().set_index("experiment")
    pooled = first.index.str.startswith("x") & ~first.in_doubt & (first.leader == "arm 2")
    assert first.in_doubt["x25"]
    assert first.expected_lift.notna().tolist() == pooled.tolist()
    lifts = result.to_pandas().dropna(subset="winner_lower").set_index("experiment").lift
    assert first.expected_lift.mean() < lifts[first.index[pooled]].mean()
    stored = pd.read_parquet(tmp_path / "out/latest/verdicts.parquet").set_index("experiment")
    pd.testing.assert_frame_equal(stored.select_dtypes(float), first.select_dtypes(float))
    assert {row.segment for row in result} == {None, "device=phone", "device=tablet"}
    commands.sbi_ray("audit", out)

    page, sound = result.to_html(), first[~first.in_doubt]
    winners, chance = re.search(r"(\d+) have a winner. .* about ([\d.]+)\.<", page).groups()
    assert (int(winners), float(chance)) == (
        (sound.state == "winner").sum(),
        round(0.05 * len(sound)),
    )
    total = re.search(rf"{len(sound)} bandits gained \+([\d,]+) ", page)[1]
    assert float(total.replace(",", "")) == pytest.approx(sound.earned.sum(), abs=5)
    assert page.count('"expected":') == pooled.sum()

    log[log.experiment > "x02"].to_csv(tmp_path / "large.csv", index=False)
    again = sbi_ray.run(manifest, out, address=ray_address)
    assert StoredRun(open_store(out)).record.summary.computed == 0
    assert list(again) == [row for row in result if row.experiment > "x02"]
    second = again.verdicts().set_index("experiment")
    pd.testing.assert_frame_equal(
        second.drop(columns="expected_lift"), first[3:].drop(columns="expected_lift")
    )
    assert (second.expected_lift != first.expected_lift[3:]).all()

    log[log.experiment > "x06"].to_csv(tmp_path / "large.csv", index=False)
    assert sbi_ray.run(manifest, out, address=ray_address).verdicts().expected_lift.isna().all()

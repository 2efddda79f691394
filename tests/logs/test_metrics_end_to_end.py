"""Further metrics through `analyze`, `run`, `show` and `audit`."""

import pytest

from tests.support.commands import rows, sbi_ray
from tests.support.fleets import write_manifest
from tests.support.shop_logs import shop


@pytest.mark.slow
def test_analyze_run_show_and_audit_agree(tmp_path, ray_address):
    (log := tmp_path / "shop").mkdir()
    for batch, units in shop(size=600).groupby("batch"):
        units.assign(experiment="shop").to_csv(log / f"{batch}.csv", index=False)
    metrics = ["carted", "revenue", "aov=revenue/orders"]
    entry = f'log = "shop"\nreference = "a"\nmetric = {metrics}\ncovariate = "before"'
    manifest = write_manifest(tmp_path, entry)
    options = ["--seed", 7, "--simulations", 200, "--reference", "a", "--covariate", "before"]
    options += [f"--metric={metric}" for metric in metrics]

    expected = rows("analyze", log, "--design", tmp_path / "design.toml", *options)
    assert {row["metric"] for row in expected} == {"converted", "carted", "revenue", "aov"}
    out = tmp_path / "out"
    assert rows("run", manifest, "--out", out, "--address", ray_address, "--workers", 1) == expected
    assert rows("show", out) == expected
    assert "every interval matches" in sbi_ray("audit", out).stdout

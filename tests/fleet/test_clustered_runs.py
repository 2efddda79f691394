"""A run over clusters whose rows lie in several files, against `analyze`."""

import numpy as np
import pytest
from studies.cluster_logs import Case

import sbi_ray
from sbi_ray.fleet.jobs import Job
from sbi_ray.fleet.planning.reuse import carry_over
from sbi_ray.fleet.review.audit import audit_run
from sbi_ray.report.runs import run_page
from sbi_ray.request import prepare
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.store import open_store


@pytest.mark.slow
def test_a_run_agrees_with_analyze_and_is_audited_reported_and_reused(tmp_path, ray_address):
    log = Case(100, "log-normal").log(np.random.default_rng(0)).assign(experiment="shop")
    (folder := tmp_path / "days").mkdir()
    for part, rows in log.groupby(log.batch % 3):
        rows.to_parquet(folder / f"{part}.parquet", index=False)
    (manifest := tmp_path / "manifest.toml").write_text(
        '[[experiments]]\nlog = "days"\ncluster = "account"\nreference = "a"\nmetric = "revenue"\n'
    )
    options = {"cluster": "account", "reference": "a", "metric": "revenue"}
    expected = list(sbi_ray.analyze(folder, **options))
    shuffled = list(sbi_ray.analyze(log.sample(frac=1, random_state=0), **options))
    assert shuffled[:3] == expected[:3]
    assert np.isclose(shuffled[-1].upper, expected[-1].upper, rtol=1e-9)  # sums of fractions round
    assert list(sbi_ray.run(manifest, tmp_path / "out", address=ray_address, workers=1)) == expected
    run = StoredRun(open_store(str(tmp_path / "out")))
    assert audit_run(run) == []
    assert b"shop" in run_page(run)
    tonight = map(Job.of, prepare(folder, None, None, **options).analyses)
    assert carry_over(run, list(tonight), None) == {"shop"}

"""Rewording recomputes nothing, and so nothing but words may depend on it."""

import ast
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import sbi_ray
from sbi_ray.fleet import engine
from tests.support.disturbed import run_here
from tests.support.fleets import write_manifest

SOURCE = '''
def check(count):
    """What it does."""
    if count < 10:  # why
        return Notice.of(Code.FEW_UNITS, f"Only {count} units. Collect more."), key("sample")
'''


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("What it does.", "Else.", True),
        ('    """What it does."""\n', "", True),
        ("# why", "# for another reason\n", True),
        ('f"Only {count} units. Collect more."', '"There are too few."', True),
        ("10", "11", False),
        ("<", "<=", False),
        ("FEW_UNITS", "FEW_AMOUNTS", False),
        ('"sample"', '"centre"', False),
    ],
)
def test_only_logic_changes_the_engine(old, new, same):
    assert (engine.logic_of(SOURCE.replace(old, new)) == engine.logic_of(SOURCE)) == same


class Garble(ast.NodeTransformer):
    """Puts other words, different ones each time, for all that the engine takes as prose."""

    def visit(self, node):
        if engine._is_prose(node):
            return ast.Constant(f"other words {node.lineno} {node.col_offset}")
        return node if isinstance(node, ast.FormattedValue) else self.generic_visit(node)


ANALYSES = """
import json, sbi_ray
from sbi_ray.fleet.engine import engine_version
design = {"policy": "thompson", "uniform_mix": 0.2, "arms": ["a", "b", "c"]}
log = sbi_ray.simulate(design, means=[0.2, 0.3, 0.5], batches="6x200", drift_profile=[1, 1.5])
results = [
    sbi_ray.analyze(log, declared, reference="a", simulations=200, **options)
    for declared in (design, {"policy": "uniform"}, None)
    for options in ({}, {"method": "wald,aipw_constant"}, {"interim": True})
]
rows = [vars(row) | {"warnings": len(row.warnings)} for result in results for row in result]
verdicts = [result.verdicts().drop(columns="text").to_csv() for result in results]
print(json.dumps([results[3][0].warnings, engine_version(), rows, verdicts]))
"""


@pytest.mark.slow
def test_garbled_prose_changes_no_version_number_code_or_verdict(tmp_path):
    package = Path(sbi_ray.__file__).parent
    copy = shutil.copytree(package, tmp_path / "sbi_ray", ignore=shutil.ignore_patterns("*.pyc"))
    for part in ("core", "designs", "inference"):  # not the kernels, which would be compiled again
        for source in (copy / part).rglob("*.py"):
            garbled = Garble().visit(ast.parse(source.read_bytes()))
            source.write_text(ast.unparse(garbled), encoding="utf-8")

    def results(folder):
        command = [sys.executable, "-W", "ignore", "-c", ANALYSES]
        return json.loads(
            subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout
        )

    (texts, *plain), (other_texts, *garbled) = results(package.parent), results(tmp_path)
    assert texts != other_texts
    assert plain == garbled


@pytest.mark.slow
def test_a_reused_experiment_gets_tonights_notes(ray_address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manifest = write_manifest(tmp_path, 'log = "a.csv"\npending = "drop"')
    (tmp_path / "design.toml").write_text('policy = "uniform"')

    def night(pending):
        outcomes = [0, 1, 1, 0] * 30 + [None] * pending
        log = pd.DataFrame({"arm": ["a", "b"] * (len(outcomes) // 2), "outcome": outcomes})
        log.assign(batch=1).to_csv(tmp_path / "a.csv", index=False)
        return run_here(manifest, tmp_path / "out", ray_address)

    before, after = night(2), night(4)
    assert after.record.summary.reused == 1
    fresh = sbi_ray.analyze("a.csv", {"policy": "uniform"}, pending="drop", simulations=200, seed=7)
    assert after.intervals() == list(fresh) != before.intervals()
    assert next(after.experiments()).experiment.notes != next(before.experiments()).experiment.notes

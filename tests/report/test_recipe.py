"""The command in a run's report gives that experiment's own result again."""

import base64
import gzip
import html
import json
import re
import shlex

import pytest
from typer.testing import CliRunner

from sbi_ray.cli import app
from sbi_ray.report.runs import run_page
from tests.support.disturbed import run_here
from tests.support.fleets import write_manifest

pytestmark = pytest.mark.slow

TWO_OUTCOMES = "batch,arm,won,paid\n" + "1,a,1,0\n1,a,1,1\n1,a,0,0\n1,b,0,1\n1,b,1,1\n" * 8
FILES = ("many/a.csv", "many/b.csv", "many/s/part-0", "many/s/part-1", "dt=1/c.csv")
ENTRIES = (
    'log = "many"\ncolumns = { outcome = "won" }',
    'log = "many/?.csv"\nname = "both"\ncolumns = { outcome = "paid" }',
    'log = "dt=1/c.csv"\ncolumns = { outcome = "paid" }\nseed = 2',
)


@pytest.fixture
def run(tmp_path, monkeypatch, ray_address):
    monkeypatch.chdir(tmp_path)
    for name in FILES:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(TWO_OUTCOMES)
    manifest = write_manifest(tmp_path, *ENTRIES, defaults='method = "wald"')
    return run_here(manifest, tmp_path / "out", ray_address)


def commands(run):
    (bundle,) = re.findall(r"H4sI[\w+/=]+", run_page(run).decode())
    sections = json.loads(gzip.decompress(base64.b64decode(bundle)))
    return {
        re.search(r"<h1.*?>(.*?)<", one)[1]: html.unescape(
            re.search(r'"command">(.*?)</pre', one, re.S)[1]
        )
        for one in sections
    }


def test_each_experiment_keeps_its_own_files_and_options(run):
    shown = commands(run)
    assert set(shown) == {"a", "b", "s", "both", "c"}
    for name, command in shown.items():
        arguments = shlex.split(command.replace("\\\n", ""))[1:]
        rows = json.loads(CliRunner().invoke(app, [*arguments, "--format", "json"]).stdout)
        assert [(row["n"], row["upper"]) for row in rows if row["experiment"] == name] == [
            (row.n, row.upper) for row in run.intervals() if row.experiment == name
        ]

    # As the first release stored it, where only the seed tells an entry from the others.
    sources = [one.model_copy(update={"experiments": []}) for one in run.record.sources]
    run.record = run.record.model_copy(update={"sources": sources})
    shown = commands(run)
    assert "--column=outcome=paid" in shlex.split(shown["c"], comments=True)
    assert not shlex.split(shown["a"], comments=True)
    assert re.search(r'"many":.*=won.*"many/\?\.csv":.*=paid', shown["a"], re.S)

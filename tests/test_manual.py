"""The manual's examples run, and print what they show."""

import dataclasses
import doctest
import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import duckdb
import pytest

import sbi_ray
from sbi_ray.designs import load_design
from sbi_ray.fleet.planning.manifest import read_manifest
from sbi_ray.storage.store import open_store
from tests.support.servers import BIN
from tests.support.stored_runs import write_run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These start Ray, or simulate hundreds of experiments.
WITH_MARKS = [
    pytest.param(page, marks=[pytest.mark.slow] * (page.stem in ("fleet", "planning")))
    for page in PAGES
]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_console(block):
    """An output that ends in `...` shows only its beginning."""
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    for command, shown in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
        done = subprocess.run(command, shell=True, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        printed, words = done.stdout.split(), shown.split()
        if words[-1:] == ["..."]:
            printed[len(words) - 1 :] = ["..."]
        assert printed == words


def run_sql(block):
    if not Path("results").exists():
        write_run(open_store("results"), "RUN_ID")
    with duckdb.connect() as connection:
        connection.execute(block).fetchall()


@pytest.mark.parametrize("page", WITH_MARKS, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language in ("console", "shellsession"):
            run_console(block)
        elif language == "sql":
            run_sql(block)
        elif language == "pycon":
            examples = doctest.DocTestParser().get_doctest(block, {}, page.name, None, 0)
            assert (
                not doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
                .run(examples)
                .failed
            )
        elif language == "python":
            exec(block, {})
            if named := re.match(r"# (\w+\.py)\n", block):
                Path(named[1]).write_text(block)
        elif language == "toml" and "policy" in (settings := tomllib.loads(block)):
            assert load_design(settings).to_mapping().keys() >= settings.keys()
        elif language == "toml" and "experiments" in settings:
            Path("manifest.toml").write_text(block)
            assert read_manifest(Path("manifest.toml"))


@every_page
def test_links_lead_somewhere(page):
    for picture in re.findall(r'<img src="([^"]*)"', page.read_text()):
        assert (page.parent / picture).exists(), picture
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings
            ]


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", PAGES[0].read_text()))
    assert linked == {page.name for page in PAGES[1:]} - {"index.md"}  # the site's front page


def test_the_reference_names_every_column_of_a_result():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs/reference.md").read_text()))
    assert {field.name for field in dataclasses.fields(sbi_ray.Interval)} <= named

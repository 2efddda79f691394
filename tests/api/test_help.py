"""What `--help` shows, and that Python has each flag as a keyword."""

import inspect
import re
import shlex
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

import sbi_ray
from sbi_ray.api.choices import Reading
from sbi_ray.cli import app
from sbi_ray.cli.options import POLICIES
from sbi_ray.designs.policies import policies

COMMANDS = typer.main.get_command(app).commands


def help_of(*command):
    return CliRunner().invoke(app, [*command, "--help"], env={"COLUMNS": "80"}).output


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_shows_an_example_that_it_accepts(name):
    shown = re.search(rf"Example:\s+sbi-ray {name} ((?:.*\\ *\n)*.*)", help_of(name))
    COMMANDS[name].make_context(name, shlex.split(re.sub(r"\\ *\n", "", shown[1])))


def test_the_first_example_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown = re.sub(r"\\ *\n", "", help_of())
    (tmp_path / "design.toml").write_text(re.search("echo '(.*)' > design.toml", shown)[1])
    commands = re.findall(r"^ +sbi-ray (.*)", shown, re.M)
    results = [CliRunner().invoke(app, shlex.split(command)) for command in commands]
    assert [result.exit_code for result in results] == [0, 0]


def test_help_lists_the_real_policies():
    assert sorted(POLICIES) == sorted(policies())
    for text in (help_of(), help_of("analyze"), help_of("simulate")):
        assert set(re.findall(r"\w+", text)) >= set(POLICIES)


def test_help_does_not_wait_for_the_numerical_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "sbi_ray", "calibrate", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = set(re.findall(r"\| +(\w+)$", done.stderr, re.M))
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "pandas", "pyarrow", "ray"}


@pytest.mark.parametrize("name", ["analyze", "calibrate", "simulate", "run"])
def test_each_flag_is_a_keyword_with_the_same_default(name):
    keywords = inspect.signature(getattr(sbi_ray, name)).parameters
    # What only says where and how to print is a method of the result.
    printing = {"output_format", "report"} | ({"out"} if name == "simulate" else set())
    for flag in COMMANDS[name].params:
        if flag.name in printing or (name, flag.name) == ("analyze", "log"):
            continue
        if flag.name in Reading.__annotations__:
            assert "reading" in keywords
        else:
            assert flag.name in keywords
            assert (
                flag.default is None or flag.required or keywords[flag.name].default == flag.default
            )

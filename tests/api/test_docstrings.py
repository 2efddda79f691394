"""The docstrings are the reference: they are complete, and their examples run."""

import dataclasses
import doctest
import inspect
import re
from typing import get_args, get_type_hints

import pytest

import sbi_ray
from sbi_ray.api.choices import FamilyName, Reading
from sbi_ray.inference.settings import Settings
from sbi_ray.logs import ReadOptions

PUBLIC = {name: getattr(sbi_ray, name) for name in sbi_ray.__all__ if name != "__version__"}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
RECORDS = [name for name, value in PUBLIC.items() if dataclasses.is_dataclass(value)]


def documented(value, section):
    found = re.search(rf"^{section}\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(value), re.M | re.S)
    entries = re.findall(r"^(?:\*\*)?(\w[\w, ]*?)(?: : .*)?\n(?=    \S|\w)", found[1], re.M)
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PUBLIC)
def test_examples_run_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for examples in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(examples)
    assert not runner.failures
    assert runner.tries or name not in FUNCTIONS


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_documented(name):
    parameters = set(inspect.signature(PUBLIC[name]).parameters)
    if name == "analyze":  # the others refer to it for `**reading`
        parameters = parameters - {"reading"} | set(Reading.__annotations__)
    assert documented(PUBLIC[name], "Parameters") == parameters


@pytest.mark.parametrize("name", RECORDS)
def test_every_attribute_is_documented(name):
    fields = {field.name for field in dataclasses.fields(PUBLIC[name])}
    assert documented(PUBLIC[name], "Attributes") == fields


def test_an_editor_is_offered_the_real_choices():
    assert FamilyName == Settings.model_fields["family"].annotation
    offered, real = get_type_hints(Reading), ReadOptions.model_fields
    assert offered.keys() == real.keys() - Settings.model_fields.keys()
    for option in ("dates", "decimal", "pending"):
        assert offered[option] in (real[option].annotation, *get_args(real[option].annotation))

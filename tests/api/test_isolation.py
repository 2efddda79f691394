"""The process that drives Ray answers to its caller, and does not outlive it."""

import io
import os
import sys
from functools import partial

import pytest

from sbi_ray import InputError, RunError
from sbi_ray.api.isolation import in_own_process


def executing(code):
    return partial(exec, code, {})


def test_its_output_reaches_a_notebooks_standard_error(capsys):
    assert in_own_process(partial(eval, "print('é') or __import__('os').getpid()")) != os.getpid()
    assert capsys.readouterr() == ("", "é\n")


def test_bad_input_is_raised_in_the_caller():
    with pytest.raises(InputError, match=r"^Mend it\.$"):
        in_own_process(executing("import sbi_ray; raise sbi_ray.InputError('Mend it.')"))


def test_its_death_is_an_error():
    with pytest.raises(RunError, match="status 9"):
        in_own_process(partial(os._exit, 9))


def test_an_interrupted_caller_lets_it_clean_up(tmp_path, monkeypatch):
    class Interrupting(io.StringIO):
        def write(self, text):
            if text == "working\n":
                raise KeyboardInterrupt
            return super().write(text)

    code = f"""
import pathlib, time
try:
    print("working", flush=True)
    for _ in range(600):
        time.sleep(0.1)
except KeyboardInterrupt:
    pathlib.Path({str(tmp_path / "saved")!r}).touch()
    raise
"""
    monkeypatch.setattr(sys, "stderr", Interrupting())
    with pytest.raises(KeyboardInterrupt):
        in_own_process(executing(code))
    assert (tmp_path / "saved").exists()

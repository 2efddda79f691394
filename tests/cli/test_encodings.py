"""Names that the output's encoding lacks, as on Windows or in an ASCII locale."""

import io
import json
import os
import re
import subprocess
import sys

import pandas as pd
import pytest

from tests.support.servers import BIN

pytestmark = pytest.mark.slow

ARMS = ["Zoë 新", "Zoë 旧"]
ENVIRONMENTS = {
    "cp1252": {"PYTHONIOENCODING": "cp1252"},
    "ascii": {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"},
}
SHOWN = {
    "cp1252": [r"Zoë \u65b0", r"Zoë \u65e7"],
    "ascii": [r"Zo\xeb \u65b0", r"Zo\xeb \u65e7"],
}
ANALYZE = ("analyze", "log.csv", "--design", "design.toml", "--reference", ARMS[0])
MADE_UP = ("--design", "design.toml", "--means", "0.3,0.5", "--batches", "2x50")


@pytest.fixture(params=ENVIRONMENTS)
def encoding(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design = f'policy = "thompson"\narms = {json.dumps(ARMS, ensure_ascii=False)}'
    (tmp_path / "design.toml").write_text(design, encoding="utf-8")
    log = {"batch": 1, "arm": ARMS, "trials": [4, 50], "successes": [0, 30]}
    pd.DataFrame(log).to_csv("log.csv", index=False)
    return request.param


@pytest.fixture
def output_of(encoding):
    """Runs a program with its output redirected. Gives that as bytes, and its messages as text."""
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONIOENCODING"}
    environment = inherited | ENVIRONMENTS[encoding] | {"PYTHONWARNDEFAULTENCODING": "1"}

    def run(*arguments, program=BIN / "sbi-ray", status=0):
        command = [program, *arguments]
        done = subprocess.run(command, capture_output=True, env=environment, timeout=600)
        messages = done.stderr.decode(encoding)
        assert done.returncode == status, messages
        assert "Traceback" not in messages
        assert not re.search(r"sbi_ray\S*: EncodingWarning", messages)
        return done.stdout, messages

    return run


def assert_readable(printed, encoding):
    """Both arms can be told apart, and the first table's rows reach the edge of its rule."""
    text = printed.decode(encoding)
    assert all(arm in text for arm in SHOWN[encoding])
    header, rule, rows = re.search(r"(.*)\n(-+)\n((?:(?!Warning).+\n?)+)", text).groups()
    assert {len(line) for line in (header, *rows.splitlines())} == {len(rule)}
    assert not re.search(r"\\u2|\\xb1", text)  # our own signs are in words


def test_tables_stay_aligned_and_a_report_keeps_the_names(output_of, encoding, tmp_path):
    printed, messages = output_of(*ANALYZE, "--report", "report.html")
    assert_readable(printed, encoding)
    assert re.search(f"Warning: .*{re.escape(SHOWN[encoding][0])}", messages)
    assert ARMS[0] in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_csv_and_json_are_utf8(output_of):
    printed, _ = output_of(*ANALYZE, "--name", "試", "--format", "csv")
    table = pd.read_csv(io.BytesIO(printed), encoding="utf-8")
    assert (list(table.arm), set(table.experiment)) == ([*ARMS, ARMS[1]], {"試"})
    printed, _ = output_of(*ANALYZE, "--format", "json")
    assert [row["arm"] for row in json.loads(printed.decode("utf-8"))] == [*ARMS, ARMS[1]]


def test_an_error_names_the_arms(output_of, encoding):
    _, messages = output_of(*ANALYZE, "--arm", "other", status=2)
    assert all(arm in messages for arm in SHOWN[encoding])


@pytest.mark.parametrize("command", ["plan", "calibrate"])
def test_studies(output_of, encoding, command):
    study = (command, *MADE_UP, "--experiments", "4")
    printed, _ = output_of(*study)
    assert_readable(printed, encoding)
    assert {"cp1252": "±", "ascii": "+/-"}[encoding] in printed.decode(encoding)
    assert ARMS[0] in output_of(*study, "--format", "csv")[0].decode("utf-8")


def test_a_made_up_log_is_utf8(output_of, tmp_path):
    simulate = ("simulate", *MADE_UP, "--other", "売上=1,2 sd=1")
    printed, _ = output_of(*simulate)
    log = pd.read_csv(io.BytesIO(printed), encoding="utf-8")
    assert (set(log.arm), "売上" in log) == (set(ARMS), True)
    output_of(*simulate, "--out", "新.csv")
    assert (tmp_path / "新.csv").read_bytes() == printed


def test_a_stored_run(output_of, encoding, tmp_path, ray_address):
    (tmp_path / "manifest.toml").write_text(
        f'[[experiments]]\nlog = "log.csv"\ndesign = "design.toml"\nreference = "{ARMS[0]}"\n'
        '[[experiments]]\nlog = "absent.csv"\nname = "試"',
        encoding="utf-8",
    )
    run = ("run", "manifest.toml", "--out", "out", "--address", ray_address)
    printed, messages = output_of(*run, status=3)
    assert_readable(printed, encoding)
    assert r"Failed: \u8a66" in messages
    assert output_of("show", "out", "--report", "report.html")[0] == printed
    assert ARMS[0] in output_of("show", "out", "--format", "csv")[0].decode("utf-8")
    summary = json.loads((tmp_path / "out/latest.json").read_bytes())
    stored = tmp_path / "out/runs" / summary["run_id"] / "summary.json"
    assert json.loads(stored.read_bytes().decode("utf-8"))["failures"][0]["experiment"] == "試"


@pytest.mark.parametrize(
    "call",
    [
        "analyze('log.csv', 'design.toml')",
        "plan('design.toml', means=[0.3, 0.5], batches='2x50', experiments=4)",
        "calibrate('design.toml', means=[0.3, 0.5], batches='2x50', experiments=4)",
    ],
)
def test_python_prints_its_results(output_of, encoding, call):
    printed, _ = output_of("-c", f"import sbi_ray; print(sbi_ray.{call})", program=sys.executable)
    assert_readable(printed, encoding)


def test_a_file_names_its_experiment_and_python_prints_failures(output_of, tmp_path, ray_address):
    (tmp_path / "logs").mkdir()
    (tmp_path / "log.csv").rename("logs/新.csv")
    (tmp_path / "manifest.toml").write_text(
        '[[experiments]]\nlog = "logs"\n[[experiments]]\nlog = "absent.csv"\nname = "試"',
        encoding="utf-8",
    )
    run = ("run", "manifest.toml", "--out", "out", "--address", ray_address, "--format", "json")
    assert {row["experiment"] for row in json.loads(output_of(*run, status=3)[0])} == {"新"}
    show = "import sbi_ray; print(sbi_ray.load('out'))"
    assert rb"Failed: \u8a66" in output_of("-c", show, program=sys.executable)[0]

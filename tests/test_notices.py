"""Verdicts go by the codes of warnings, and the manual lists every code."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

import sbi_ray
from sbi_ray.core.interval import notices_of
from sbi_ray.core.notices import Code, Notice, Severity
from sbi_ray.report.causes import CAUSES, cause_of
from sbi_ray.storage.released_warnings import released_code
from tests.support.experiments import one_batch

ROOT = Path(__file__).parents[1]


def test_the_manual_gives_every_code_its_severity_cause_and_remedy():
    text = (ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `(\w+)` \| (\w+) \| [^|]+\. \| [^|]+\. \|$", text, re.M)
    assert sorted(listed) == sorted((code.value, code.severity.value) for code in Code)


def test_every_code_is_given_somewhere():
    package = Path(sbi_ray.__file__).parent
    sources = set(package.rglob("*.py")) - {package / "storage/released_warnings.py"}
    used = set(re.findall(r"Code\.(\w+)", "".join(one.read_text("utf-8") for one in sources)))
    assert set(Code.__members__) - used == {"SEQUENCE_IGNORES_DRIFT"}  # in stored runs of 0.2.0


def test_every_code_that_casts_doubt_has_a_few_words_in_report_causes():
    assert set(CAUSES) == {code for code in Code if code.severity is not Severity.NOTE}
    assert max(len(words.split()) for words in CAUSES.values()) <= 8


def test_an_alarm_is_named_first_and_an_unknown_code_has_a_fallback():
    few, split = Notice.of(Code.FEW_UNITS, ""), Notice.of(Code.SAMPLE_RATIO_MISMATCH, "")
    assert cause_of([few, few, split]) == "sample ratio mismatch, and 1 more"
    assert cause_of([Notice.of("not_yet_invented", ""), few]) == "see the warnings"


def test_a_row_has_a_code_for_each_warning():
    (row,) = sbi_ray.analyze(one_batch(a=(2, 5), b=(40, 90)), arm="a", method="wald")
    assert row.warning_codes == ("single_batch", "few_units", "ignores_adaptivity")
    assert [notice.text for notice in notices_of(row)] == list(row.warnings)
    uncoded = replace(row, warning_codes=())
    assert {notice.severity for notice in notices_of(uncoded)} == {Severity.ALARM}


def test_a_code_of_a_later_release_is_an_alarm():
    assert Notice.of("not_yet_invented", "").severity is Severity.ALARM


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("Too few outcomes above zero (under 50) to show a long tail, so the", "few_amounts"),
        ("The arms' means seem to drift over time, and the intervals assume", "means_drift"),
        ("The arms' means seem to drift over time, which a mean's conf", "sequence_ignores_drift"),
        (
            "'The experiment is still running' was never pulled, so nothing is known of its mean.",
            "never_pulled",
        ),
        ("Something else.", "unrecognised"),
    ],
)
def test_a_released_text_gets_its_code(text, code):
    assert released_code(text) == code

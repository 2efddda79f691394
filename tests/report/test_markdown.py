"""The morning's summary, and changes as sentences."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from sbi_ray.report.change_wording import sentence
from sbi_ray.report.escaping import for_markdown, for_terminal
from sbi_ray.storage.record import ChangedConclusion
from tests.support.commands import sbi_ray
from tests.support.running_logs import daily_totals


@settings(derandomize=True, max_examples=500)
@given(st.text("ab1 \n\\`*_[]()<>|~#&;!-+=.:/@", min_size=1).filter(lambda one: one == one.strip()))
def test_a_markdown_parser_finds_only_the_text(text):
    tokens = MarkdownIt().enable(["strikethrough", "table"]).parse(f"- {for_markdown(text)}")
    (inline,) = (token for token in tokens if token.type == "inline")
    assert len(tokens) == 7  # a list, its item and a paragraph, around the text
    assert {part.type for part in inline.children} == {"text"}
    shown = "".join(part.content for part in inline.children)
    assert shown.replace("\u2060", "") == for_terminal(text)


def test_no_one_is_mentioned_and_nothing_is_linked():
    escaped = for_markdown("@channel https://example.test www.example.test")
    assert not any(part in escaped for part in ("@channel", "://", "www.example"))


@pytest.mark.parametrize(
    ("subject", "before", "after", "expected"),
    [
        ("the winner", None, "is C", "C is now the winner."),
        ("the winner", "is C", "undecided", "It is no longer clear that C is the winner."),
        ("the winner", "is B", "is C", "C is now the winner; before, B was the winner."),
        ("the winner", "is C", "is C, in doubt", "That C is the winner is now in doubt."),
        ("b vs control", "undecided", "lower", "b is now lower than control."),
        ("harm to revenue", "undecided", "by b", "revenue is now made worse by b."),
    ],
)
def test_a_change_is_a_sentence(subject, before, after, expected):
    change = ChangedConclusion(experiment="x", subject=subject, before=before, after=after)
    assert sentence(change) == expected


def test_many_verdicts_fit_a_chat_message_with_the_most_urgent_first(tmp_path):
    rates = {f"*win* {n}": 0.08 for n in range(30)} | {"flat": 0.05, "zz harm": 0.02, "srm": 0.02}
    log = pd.concat(
        daily_totals(3, control=0.05, b=rate).assign(experiment=name)
        for name, rate in rates.items()
    )
    log.loc[(log.experiment == "srm") & (log.arm == "b"), "trials"] = 1500
    log.to_csv(tmp_path / "log.csv", index=False)
    options = ("--design", "uniform", "--reference", "control", "--format", "markdown")
    text = sbi_ray("analyze", tmp_path / "log.csv", *options).stdout
    order = ["**Harm**", "zz harm", "**Broken traffic**", "srm", "**Winners**", r"\*win\*", "flat"]
    assert sorted(order, key=text.index) == order
    assert "- 22 more" in text
    assert len(text) < 4000

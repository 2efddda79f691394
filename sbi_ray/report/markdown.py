"""Verdicts, and a night's news, short enough for a chat message or a ticket."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from sbi_ray.core.interval import Interval
from sbi_ray.core.notices import Code
from sbi_ray.inference.results.verdict import Verdict, verdict_of
from sbi_ray.report.change_wording import changes_by_experiment
from sbi_ray.report.escaping import for_markdown
from sbi_ray.report.outline import Outline
from sbi_ray.report.tables import by_experiment
from sbi_ray.report.wording import statement
from sbi_ray.storage.record import RunRecord

# Most urgent first.
_HARM, _TRAFFIC, _FAILED = "Harm", "Broken traffic", "Failed"
_WINNERS, _CHANGES = "New winners", "Other changes"  # of a night
_ALL_WINNERS, _REST = "Winners", "Other experiments"  # of one log
_HEADINGS = (_HARM, _TRAFFIC, _FAILED, _WINNERS, _CHANGES, _ALL_WINNERS, _REST)
_BROKEN_TRAFFIC = {
    *(Code.SAMPLE_RATIO_MISMATCH, Code.DESIGN_MISFIT, Code.MANY_MIXED_UNITS),
    *(Code.REPEATED_UNITS, Code.UNREADABLE_FILE),
}
# Some chats take no more than 4,000 characters.
_MOST_CHARACTERS, _MOST_IN_A_LIST, _LONGEST_NAME, _LONGEST_TEXT = 3500, 8, 80, 300

Item = tuple[str, str, str]  # its heading, the experiment and what is said of it


def verdicts_text(rows: Sequence[Interval], outlines: Mapping[str, Outline]) -> str:
    """One experiment's verdict in full, or the headlines of several."""
    verdicts = list(_verdicts(rows, outlines))
    if len(verdicts) > 1:
        items = (_item(one, outlines, _ALL_WINNERS if one.winner else _REST) for one in verdicts)
        return _listed(f"**{len(verdicts):,} experiments**", items)
    (verdict,) = verdicts
    name = verdict.means[0].experiment
    said = statement(verdict, outlines[name].rates)
    lines = [*said.details, *(doubt.text for doubt in verdict.doubts)][:_MOST_IN_A_LIST]
    return "\n".join(
        [_line(name, said.headline), "", *(f"- {_short(line)}" for line in lines)]
    ).strip()


def night_text(record: RunRecord, rows: Sequence[Interval], outlines: Mapping[str, Outline]) -> str:
    """What needs attention. Experiments that have ended, and have not changed, are left out."""
    summary, changes = record.summary, changes_by_experiment(record)
    won = {one.experiment for one in summary.changes if one.subject == "the winner"}
    items: list[Item] = [(_FAILED, one.experiment, one.reason) for one in summary.failures]
    running = 0
    for verdict in _verdicts(rows, outlines):
        name = verdict.means[0].experiment
        concluded = (record.conclusions or {}).get(name)
        watch = concluded and concluded.watch
        running += verdict.is_running
        has_new_units = not watch or watch.changed_at == record.started_at
        if not (verdict.is_running or has_new_units or name in changes):
            continue
        # A winner is news once more when its guardrails turn out to be safe.
        now_safe = name in changes and verdict.action == "ship" and verdict.guardrails
        is_new_winner = verdict.winner and (name in won or now_safe)
        heading, _, text = _item(verdict, outlines, _WINNERS if is_new_winner else _CHANGES)
        if heading != _CHANGES:
            items.append((heading, name, text))
        elif name in changes:
            items.append((heading, name, " ".join(changes[name])))
    counts = f"{record.experiments:,} experiments, {running:,} running, {summary.failed:,} failed"
    title = f"**Run {for_markdown(record.run_id)}**: {counts}."
    return _listed(title, items) if items else f"{title} Nothing needs attention."


def _verdicts(rows: Sequence[Interval], outlines: Mapping[str, Outline]) -> Iterator[Verdict]:
    return (verdict_of(group, outlines[group[0].experiment].arms) for group in by_experiment(rows))


def _item(verdict: Verdict, outlines: Mapping[str, Outline], otherwise: str) -> Item:
    name = verdict.means[0].experiment
    # Harm that broken traffic may have faked is told of as broken traffic.
    if _BROKEN_TRAFFIC & {doubt.code for doubt in verdict.doubts}:
        otherwise = _TRAFFIC
    elif verdict.action == "harm":
        otherwise = _HARM
    return otherwise, name, statement(verdict, outlines[name].rates).headline


def _listed(title: str, items: Iterable[Item]) -> str:
    by_heading: dict[str, list[str]] = {heading: [] for heading in _HEADINGS}
    for heading, name, text in items:
        by_heading[heading].append(f"- {_line(name, text)}")
    lines, room = [title], _MOST_CHARACTERS - len(title)
    for heading, all_lines in by_heading.items():
        shown = []
        for line in all_lines[:_MOST_IN_A_LIST]:
            if (room := room - len(line) - 1) >= 0:
                shown.append(line)
        if hidden := len(all_lines) - len(shown):
            shown.append(f"- {hidden:,}{' more' * bool(shown)}, which the report lists")
        lines += ["", f"**{heading}**", *shown] if shown else []
    return "\n".join(lines)


def _line(name: str, text: str) -> str:
    return f"**{_short(name.strip(), _LONGEST_NAME)}**: {_short(text)}"


def _short(text: str, longest: int = _LONGEST_TEXT) -> str:
    return for_markdown(text if len(text) <= longest else text[: longest - 1] + "…")

"""Reports as single HTML files that need no network."""

import base64
import gzip
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from sbi_ray.core.experiment import Experiment
from sbi_ray.core.interval import Interval
from sbi_ray.inference.results.changes import conclusions
from sbi_ray.inference.results.verdict import Verdict, picked_ends, verdict_of
from sbi_ray.report.causes import cause_of
from sbi_ray.report.cells import blocks, distinct_warnings, footnote, heading, segment_blocks
from sbi_ray.report.change_wording import changes_by_experiment, claim
from sbi_ray.report.escaping import for_terminal
from sbi_ray.report.outline import Outline
from sbi_ray.report.overall import contribution, fleet_texts
from sbi_ray.report.sections import Subject, describe
from sbi_ray.report.segments import segments_text, title_of
from sbi_ray.report.tables import by_experiment, filled
from sbi_ray.report.wording import amount, harm, statement
from sbi_ray.storage.record import RunRecord
from sbi_ray.version import __version__

# A fleet's sections are compressed in bundles, and the page unpacks one when it is asked for.
SECTIONS_IN_A_BUNDLE = 25
# The index opens in this order.
_HARM, _FAILED, _CHANGED, _SUSPECT, _WARNED, _FINE = range(6)


class Section(NamedTuple):
    """An experiment's own report, and its line in the index but for tonight's changes."""

    entry: dict[str, Any]
    html: str


class _Templates(Environment):
    def getattr(self, obj: Any, attribute: str) -> Any:
        """Jinja finds a key only after failing to find an attribute, which is slow."""
        if type(obj) is dict and attribute in obj:
            return obj[attribute]
        return super().getattr(obj, attribute)


@cache
def _templates() -> Environment:
    environment = _Templates(
        loader=PackageLoader("sbi_ray.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def from_template(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(**{"version": __version__} | values)


def experiment_page(subject: Subject) -> str:
    return from_template("single.html", **describe(subject))


def notebook_page(rows: Sequence[Interval], outlines: Mapping[str, Outline]) -> str:
    experiments = []
    for own in by_experiment(rows):
        arms, rates = outlines[own[0].experiment]
        tables = [
            (None if block.rows[0].reference else heading(block.rows), filled(block.cells))
            for metric in blocks(own, rates)
            for block in metric
        ]
        tables += [(title_of(one.rows), filled(one.cells)) for one in segment_blocks(own, rates)]
        said, warnings = statement(verdict_of(own, arms), rates), distinct_warnings(own).values()
        notes = " ".join(filter(None, [footnote(own), segments_text(own)]))
        experiments.append((own[0].experiment, said, tables, notes, warnings))
    return from_template("notebook.html", experiments=experiments)


def fleet_page(title: str, subjects: Iterable[Subject], record: RunRecord | None = None) -> str:
    """An index of many experiments, which opens each one's own report."""
    version = record.package_version if record else __version__
    sections = (section_of(subject, version) for subject in subjects)
    return "".join(index_pieces(title, sections, record))


def section_of(subject: Subject, version: str) -> Section:
    values = describe(subject)
    html = from_template("experiment.html", version=version, **values)
    return Section(_entry(subject.experiment, values), html)


def index_pieces(
    title: str,
    sections: Iterable[Section],
    record: RunRecord | None,
    expected_lifts: Mapping[str, float] | None = None,
) -> Iterator[str]:
    """The index page. As one string, a large fleet's would take several times its size."""
    index: list[dict[str, Any]] = [
        {"name": failure.experiment, "rank": _FAILED, "note": failure.reason}
        for failure in (record.summary.failures if record else ())
    ]
    changes, bundles, numbered = changes_by_experiment(record), [], enumerate(sections)
    parts, expected_lifts = [], expected_lifts or {}
    while members := list(islice(numbered, SECTIONS_IN_A_BUNDLE)):
        for number, (entry, _) in members:
            index.append(_line(entry, changes.get(entry["name"], [])) | {"section": number})
            parts.append(entry["overall"])
            if (lift := expected_lifts.get(entry["name"])) is not None:
                index[-1]["expected"] = round(lift, 4)
        pages = json.dumps([section.html for _, section in members]).encode()
        bundles.append(base64.b64encode(gzip.compress(pages, 5, mtime=0)).decode())
    return (
        _templates()
        .get_template("fleet.html")
        .generate(
            version=__version__,
            title=title,
            record=record,
            index=[entry | {"name": for_terminal(entry["name"])} for entry in index],
            overall=list(fleet_texts(parts)),
            has_expected=bool(expected_lifts),
            bundles=bundles,
            bundle_size=SECTIONS_IN_A_BUNDLE,
        )
    )


def _line(entry: dict[str, Any], changes: Sequence[str]) -> dict[str, Any]:
    """What is empty is left out, to keep a large index small."""
    cause, harmed, decided = (line := dict(entry)).pop("remarks")
    del line["overall"]
    remarks = [" ".join(changes)] if changes else harmed + decided
    line["note"] = for_terminal("; ".join([*cause, *remarks]))
    line["rank"] = min(_CHANGED, entry["rank"]) if changes else entry["rank"]
    return {key: value for key, value in line.items() if value or key in ("name", "rank")}


def _entry(experiment: Experiment, values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` are those of its section."""
    verdict: Verdict = values["verdict"]
    warnings, row = len(values["doubts"]) + len(values["notes"]), verdict.comparison
    state = _WARNED if warnings > verdict.is_running else _FINE  # running is itself a note
    if verdict.doubts:
        state = _SUSPECT
    elif verdict.is_running and verdict.action == "harm":
        state = _HARM
    cause = [cause_of(verdict.doubts)] if verdict.doubts else []
    harmed, decided = [harm(verdict)] if verdict.harmed else [], []
    if not verdict.ranks_all_arms:
        found = conclusions([*verdict.means, *verdict.differences], experiment.arms)
        decided = [claim(what, result, "is") for what, result in found if result != "undecided"]
    entry = {
        "name": experiment.name,
        "rank": state,
        "interim": verdict.means[0].interim,
        "tone": values["said"].tone,
        "label": values["said"].label,
        "leader": for_terminal(verdict.leader or ""),
        "units": experiment.horizon,
        "remarks": [cause, harmed, decided],
        "overall": contribution(verdict),
    }
    if row and row.arm == verdict.leader:
        entry["lift"] = amount(row, values["rates"]) + " †" * bool(picked_ends(row))
        if row.lift is not None and math.isfinite(row.lift):
            entry["size"] = round(row.lift, 4)
    elif verdict.differences and verdict.leader == verdict.differences[0].reference:
        entry["lift"] = "the reference"
    return entry

"""Reports as single HTML files that need no network."""

import base64
import gzip
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sbi_ray.core.interval import Interval
from sbi_ray.inference.conclusions import conclusions
from sbi_ray.inference.diagnostics.assignments import MISFIT
from sbi_ray.report import tables
from sbi_ray.report.escaping import for_terminal
from sbi_ray.report.sections import Subject, describe
from sbi_ray.storage.record import RunRecord
from sbi_ray.version import __version__

# A fleet's sections are compressed in bundles, and the page unpacks one when it is asked for.
_SECTIONS_IN_A_BUNDLE = 25
# The index opens in this order.
_FAILED, _CHANGED, _MISFIT, _WARNED, _FINE = range(5)


@cache
def _templates() -> Environment:
    return Environment(
        loader=PackageLoader("sbi_ray.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(**{"version": __version__} | values)


def experiment_page(subject: Subject) -> str:
    return _render("single.html", **describe(subject))


def notebook_tables(rows: Sequence[Interval]) -> str:
    experiments = [
        (
            tables.heading(own),
            tables.filled(tables.cells(own)),
            tables.footnote(own),
            tables.distinct_warnings(own),
        )
        for own in tables.by_experiment(rows)
    ]
    return _render("notebook.html", experiments=experiments)


def fleet_page(title: str, subjects: Iterable[Subject], record: RunRecord | None = None) -> str:
    """An index of many experiments, which opens each one's own report."""
    changes: dict[str, list[str]] = {}
    for change in record.summary.changes if record else ():
        said = f"{change.subject}: {change.after} (was {change.before or 'not asked'})"
        changes.setdefault(change.experiment, []).append(said)
    index: list[Mapping[str, Any]] = [
        {"name": failure.experiment, "rank": _FAILED, "note": failure.reason}
        for failure in (record.summary.failures if record else ())
    ]
    version = record.package_version if record else __version__

    def sections() -> Iterator[str]:
        for number, subject in enumerate(subjects):
            values = describe(subject)
            index.append(_entry(subject, len(values["warnings"]), changes) | {"section": number})
            yield _render("experiment.html", version=version, **values)

    bundles, unpacked = [], sections()
    while bundle := list(islice(unpacked, _SECTIONS_IN_A_BUNDLE)):
        bundles.append(
            base64.b64encode(gzip.compress(json.dumps(bundle).encode(), 5, mtime=0)).decode()
        )
    return _render(
        "fleet.html",
        title=title,
        record=record,
        index=[entry | {"name": for_terminal(entry["name"])} for entry in map(dict, index)],
        bundles=bundles,
        bundle_size=_SECTIONS_IN_A_BUNDLE,
    )


def _entry(subject: Subject, warnings: int, changes: Mapping[str, list[str]]) -> dict[str, Any]:
    experiment, changed = subject.experiment, changes.get(subject.experiment.name)
    misfit = any(warning.startswith(MISFIT) for warning in subject.rows[0].warnings)
    decided = [
        f"{what}: {verdict}"
        for what, verdict in conclusions(list(subject.rows), experiment.arms)
        if verdict != "undecided"
    ]
    return {
        "name": experiment.name,
        "rank": _CHANGED if changed else _MISFIT if misfit else _WARNED if warnings else _FINE,
        "interim": subject.rows[0].interim,
        "arms": len(experiment.arms),
        "units": experiment.horizon,
        "warnings": warnings,
        "note": "Does not fit its design, so may be wrong: " * misfit
        + ("; ".join(changed or decided) or "undecided"),
    }

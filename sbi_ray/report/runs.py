"""The report of a stored run."""

import json
from collections.abc import Container, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from sbi_ray.report import recipe
from sbi_ray.report.pages import Section, index_pieces, section_of
from sbi_ray.report.sections import CURVE_COLUMNS, Subject
from sbi_ray.report.tables import by_experiment
from sbi_ray.storage import layout
from sbi_ray.storage.keys import key_of
from sbi_ray.storage.packing import packed, unpacked
from sbi_ray.storage.reader import StoredRun, row_ranges
from sbi_ray.storage.record import EntryRecord
from sbi_ray.storage.saved import SavedWork
from sbi_ray.storage.tables import StoredExperiment, Tables, experiments_from, intervals_from

if TYPE_CHECKING:
    from sbi_ray.calibration.trials import Map

_EXPERIMENTS_IN_A_TASK = 40  # about half a second's work; the driver holds several tasks' tables
# Fewer are done before another process could have started.
FEWEST_TO_SHARE_OUT = 500
# With its origin, these columns of an experiment settle all that its section shows.
_DESCRIBING = ("experiment", "fingerprint", "reading", "notes")


class _Origin(NamedTuple):
    """What `sbi-ray analyze` must be given to read an experiment."""

    log: str
    name: str | None
    read_options: dict[str, Any]


class _Task(NamedTuple):
    """All that some experiments' sections need, so that another process can make them."""

    tables: Tables
    origins: dict[str, _Origin]
    sources: Sequence[EntryRecord]  # only if some origins are unknown
    version: str
    nights: dict[str, list[dict[str, Any]]]


def run_page(run: StoredRun, map_: "Map" = map, saved: SavedWork | None = None) -> bytes:
    """Sections that are not `saved` are made, through `map_` if they are many."""
    if saved is None:
        with SavedWork.opened() as fresh:
            return run_page(run, map_, fresh)
    record = run.record
    origins = {name: _origin(name, one) for one in record.sources for name in one.experiments}
    table = run.table(layout.EXPERIMENTS)
    said = table.select([name for name in _DESCRIBING if name in table.column_names]).to_pylist()
    nights = run.nights()
    looks = {name: nights[rows] for name, rows in row_ranges(nights).items()} if len(nights) else {}
    keys = {}
    for row in said:
        name = row["experiment"]
        keys[name] = key_of("section", row, origins.get(name), len(looks.get(name, ())))
    held = {name: one for name, key in keys.items() if (one := saved.get(key)) is not None}
    if lacking := keys.keys() - held.keys():
        map_ = map_ if len(lacking) >= FEWEST_TO_SHARE_OUT else map
        for made in map_(_sections, _tasks(run, lacking, origins, looks)):
            held |= {name: saved.hold([section]) for name, section in made.items()}
            saved.keep((keys[name], held[name]) for name in made)
    sections = (Section(*json.loads(unpacked(saved.blob(held[name])))) for name in keys)
    pieces = index_pieces(f"Run {run.run_id}", sections, record, run.expected_lifts())
    return b"".join(piece.encode(errors="replace") for piece in pieces)


def _tasks(
    run: StoredRun, only: Container[str], origins: dict[str, _Origin], looks: dict[str, pa.Table]
) -> Iterator[_Task]:
    for tables in run.batches(_EXPERIMENTS_IN_A_TASK, ("experiment", *CURVE_COLUMNS), only):
        names = tables.experiments["experiment"].to_pylist()
        known = {name: origins[name] for name in names if name in origins}
        sources = run.record.sources if len(known) < len(names) else ()
        nights = {name: looks[name].to_pylist() for name in names if name in looks}
        yield _Task(tables, known, sources, run.record.package_version, nights)


def _origin(name: str, source: EntryRecord) -> _Origin:
    if name in source.own_files:
        return _Origin(source.own_files[name], name, source.read_options)
    return _Origin(source.log, source.name, source.read_options)


def _sections(task: _Task) -> dict[str, bytes]:
    """Packed, by experiment."""
    experiments, p_values, intervals = task.tables
    rows = {group[0].experiment: group for group in by_experiment(intervals_from(intervals))}
    ranges = row_ranges(p_values)
    columns = {column: p_values[column].to_numpy() for column in CURVE_COLUMNS}

    def subject(stored: StoredExperiment) -> Subject:
        name = stored.experiment.name
        curves = {column: values[ranges.get(name, slice(0))] for column, values in columns.items()}
        command = _command(stored, task)
        return Subject(
            stored.experiment,
            stored.design,
            stored.settings,
            rows[name],
            curves,
            command,
            task.nights.get(name, ()),
        )

    sections = (section_of(subject(one), task.version) for one in experiments_from(experiments))
    return {one.entry["name"]: packed(json.dumps(one).encode()) for one in sections}


def _command(stored: StoredExperiment, task: _Task) -> str:
    if origin := task.origins.get(stored.experiment.name):
        return recipe.command(origin.log, origin.name, stored.settings | origin.read_options)
    return _command_by_elimination(stored, task.sources)


def _command_by_elimination(stored: StoredExperiment, sources: Sequence[EntryRecord]) -> str:
    """For runs that did not record which entry of the manifest each experiment came from."""
    alike = [
        one
        for one in sources
        if one.design == stored.design and stored.settings | one.settings == stored.settings
    ]
    logs_by_command: dict[str, list[str]] = {}
    for source in alike or sources:
        options = stored.settings | source.read_options
        command = recipe.command(recipe.SOME_LOG, stored.experiment.name, options)
        logs_by_command.setdefault(command, []).append(source.log)
    return recipe.one_of(logs_by_command)

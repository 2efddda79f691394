"""The report of a stored run."""

from collections.abc import Sequence

from sbi_ray.report import recipe
from sbi_ray.report.pages import fleet_page
from sbi_ray.report.sections import Subject
from sbi_ray.report.tables import by_experiment
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.record import EntryRecord
from sbi_ray.storage.tables import StoredExperiment, p_values_from


def run_page(run: StoredRun) -> bytes:
    rows = {own[0].experiment: own for own in by_experiment(run.intervals())}
    sources = run.record.sources
    entries = {name: source for source in sources for name in source.experiments}
    subjects = (
        Subject(
            stored.experiment,
            stored.design,
            stored.settings,
            rows[stored.experiment.name],
            p_values_from(p_values),
            _command(stored, entries[stored.experiment.name])
            if stored.experiment.name in entries
            else _command_by_elimination(stored, sources),
        )
        for stored, p_values in run.with_p_values()
    )
    return fleet_page(f"Run {run.run_id}", subjects, run.record).encode(errors="replace")


def _command(stored: StoredExperiment, source: EntryRecord) -> str:
    name, options = stored.experiment.name, stored.settings | source.read_options
    if name in source.own_files:
        return recipe.command(source.own_files[name], name, options)
    return recipe.command(source.log, source.name, options)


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

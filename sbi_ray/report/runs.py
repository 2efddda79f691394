"""The report of a stored run."""

from sbi_ray.report.pages import fleet_page
from sbi_ray.report.sections import Subject
from sbi_ray.report.tables import by_experiment
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.tables import p_values_from


def run_page(run: StoredRun) -> bytes:
    rows = {own[0].experiment: own for own in by_experiment(run.intervals())}
    # Reading options are recorded for each entry of the manifest, and not for each experiment.
    first, *others = (source.read_options for source in run.record.sources)
    reading = first if all(other == first for other in others) else {}
    subjects = (
        Subject(
            stored.experiment,
            stored.design,
            stored.settings | reading,
            rows[stored.experiment.name],
            p_values_from(p_values),
        )
        for stored, p_values in run.with_p_values()
    )
    return fleet_page(f"Run {run.run_id}", subjects, run.record).encode(errors="replace")

"""The table of verdicts: a row for each experiment, with the sentences that a reader sees."""

from collections.abc import Iterable, Iterator, Mapping

from sbi_ray.core.interval import Interval
from sbi_ray.core.verdict_row import VerdictRow
from sbi_ray.inference.results.verdict import verdict_of
from sbi_ray.report.outline import Outline
from sbi_ray.report.tables import by_experiment
from sbi_ray.report.wording import statement


def verdict_rows(rows: Iterable[Interval], outlines: Mapping[str, Outline]) -> Iterator[VerdictRow]:
    for group in by_experiment(rows):
        name = group[0].experiment
        verdict = verdict_of(group, outlines[name].arms)
        said = statement(verdict, outlines[name].rates)
        text = " ".join([said.headline, *said.details])
        earned = (group[0].earned, group[0].earned_lower, group[0].earned_upper)
        yield VerdictRow(
            name,
            *verdict.outcome,
            bool(verdict.doubts),
            text,
            verdict.action,
            *earned,
            leader=verdict.leader,
        )

"""Finding the columns that --metric and --covariate ask for."""

from collections.abc import Sequence
from typing import NamedTuple

from sbi_ray.core.metric_names import parse_metric
from sbi_ray.logs.columns.names import position_of
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.remedies import quoted


class MetricColumns(NamedTuple):
    """Where a log holds one further metric, or one covariate."""

    name: str  # as the user wrote it
    is_covariate: bool
    positions: dict[str, int]  # by the role that each column would have if this were the reward
    names: dict[str, str]

    def key(self, role: str) -> str:
        """What a chunk calls that column."""
        return f"{role} of {self.name}"


def asked_for(header: Sequence[str], options: ReadOptions) -> dict[str, str]:
    """Each name that is needed, in order of first mention, and the option that mentions it."""
    columns, asked = {*header, *map(str.strip, header)}, dict[str, str]()
    for text in options.metric:
        for name in parse_metric(text, columns)[1:]:
            if name is not None:
                asked.setdefault(name, f"--metric {quoted(text)}")
    for name in options.covariate:
        asked.setdefault(name, f"--covariate {quoted(name)}")
    return asked


def unit_metrics(source: str, header: Sequence[str], options: ReadOptions) -> list[MetricColumns]:
    found = []
    for name, option in asked_for(header, options).items():
        at = position_of(source, header, name, option)
        names = {"outcome": header[at].strip()}
        found.append(MetricColumns(name, name in options.covariate, {"outcome": at}, names))
    return found

"""Reading people's logs.

sources (a stream of Arrow batches) -> columns (what each means) -> selecting (--where) -> values,
times and rows (parsed and checked) -> reducing (a source's totals, and clues from its other
columns) -> pooling (a log's) -> combining (experiments, less roll-ups, checked for overlaps).
"""

from collections.abc import Sequence

from sbi_ray.experiment import Experiment
from sbi_ray.logs.combining import combine_partials, experiment_makers
from sbi_ray.logs.options import DEFAULT_OPTIONS, ReadOptions
from sbi_ray.logs.reducing import Partial, reduce_source
from sbi_ray.logs.sources import LogFile, Source

__all__ = [
    "LogFile",
    "Partial",
    "ReadOptions",
    "Source",
    "combine_partials",
    "experiment_makers",
    "read_experiments",
    "reduce_source",
]


def read_experiments(
    sources: Sequence[Source],
    *,
    arms: Sequence[str] | None = None,
    options: ReadOptions = DEFAULT_OPTIONS,
    name: str | None = None,
    adaptive: bool = True,
) -> list[Experiment]:
    """The experiments in the log that `sources` form together, sorted by id.

    `arms` are the design's declared arms, in order; without them arms are sorted by name.
    `name` is the id if there is no experiment column; the default is the first file's stem.
    `adaptive` says whether the design reacts to outcomes, so that their timing matters.
    """
    partials = [reduce_source(source, options=options) for source in sources]
    return combine_partials(partials, arms=arms, name=name, adaptive=adaptive)

"""Parsing the columns of further metrics and covariates, by the rules of the reward's."""

from sbi_ray.core.arrays import Integers
from sbi_ray.logs.columns.metrics import MetricColumns
from sbi_ray.logs.formats.chunk import Chunk
from sbi_ray.logs.parsing import values
from sbi_ray.logs.parsing.rows import RowTotals, known_totals

_FILL_METRIC = (
    "If that means that nothing happened, export 0 there, as COALESCE does in SQL and fillna(0) "
    "in pandas. If the value is yet to come, make the row's reward empty too, and give --pending "
    "drop."
)
_FILL_COVARIATE = (
    "Export one fixed number, such as 0, wherever it is unknown. The intervals stay valid."
)


def as_reward(chunk: Chunk, metric: MetricColumns) -> Chunk:
    """The metric's columns, under the roles that they would have if it were the reward."""
    columns = {role: chunk.columns[metric.key(role)] for role in metric.positions}
    return chunk._replace(columns=columns, titles=metric.names)


def metric_totals(chunk: Chunk, metric: MetricColumns, counts: Integers) -> RowTotals:
    """`chunk` comes from `as_reward`, and `counts` are its rows' units."""
    role = next(iter(metric.positions))
    # Not dropped as pending: where revenue is empty for all who bought nothing, only buyers stay.
    if (missing := values.absent(chunk, role) & (counts > 0)).any():
        remedy = _FILL_COVARIATE if metric.is_covariate else _FILL_METRIC
        raise chunk.error(int(missing.argmax()), f"{chunk.title(role)} has no value. {remedy}")
    return known_totals(chunk, counts)

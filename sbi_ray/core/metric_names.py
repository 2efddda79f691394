"""How a further metric is asked for: COLUMN, or NAME=NUMERATOR/DENOMINATOR."""

from collections.abc import Collection
from typing import NamedTuple


class MetricRequest(NamedTuple):
    name: str
    numerator: str
    denominator: str | None = None


def parse_metric(text: str, columns: Collection[str]) -> MetricRequest:
    """A column that is called exactly `text` is that column, whatever signs its name holds."""
    name, equals, definition = text.partition("=")
    numerator, slash, denominator = definition.partition("/")
    if text in columns or not (equals and slash):
        return MetricRequest(text, text)
    return MetricRequest(name.strip(), numerator.strip(), denominator.strip())

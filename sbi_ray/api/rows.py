"""What the public functions' results have in common: they are sequences of rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar, overload

if TYPE_CHECKING:
    import pandas as pd

Row = TypeVar("Row")

# Stated, as a column that holds only None would otherwise not be numeric.
_DTYPES: dict[object, str] = {float | None: "float64", int | None: "Int64", bool | None: "boolean"}


class Rows(Sequence[Row]):
    """An unchanging sequence, whose slices are lists."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._rows = list(rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, position: int) -> Row: ...
    @overload
    def __getitem__(self, position: slice) -> list[Row]: ...
    def __getitem__(self, position: int | slice) -> Row | list[Row]:
        return self._rows[position]


def as_frame(row_type: type[Any], records: Iterable[Mapping[str, Any]]) -> "pd.DataFrame":
    """With a column for each field of the dataclass `row_type`."""
    import pandas as pd

    columns = fields(row_type)
    frame = pd.DataFrame(list(records), columns=[column.name for column in columns])
    return frame.astype({one.name: _DTYPES[one.type] for one in columns if one.type in _DTYPES})

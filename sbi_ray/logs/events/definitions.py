"""Reading an events file, and finding the tables that it names."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from sbi_ray.errors import InputError
from sbi_ray.logs.conditions import parse_condition
from sbi_ray.logs.database_urls import driver_of
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.sources.commits import committed
from sbi_ray.logs.sources.finding import LakeGuard, find_logs, query_place, refuse_other_schemes
from sbi_ray.logs.sources.places import LogPlace
from sbi_ray.logs.timing import length_of
from sbi_ray.validation import Model, read_toml, validate

_Text = Annotated[str, Field(min_length=1)]


class Definition(Model):
    """One table of [metrics] in an events file."""

    events: _Text | None = None
    database: _Text | None = None
    query: _Text | None = None
    unit: _Text | None = None
    time: _Text | None = None
    where: tuple[str, ...] = ()
    take: Literal["any", "count", "sum"]
    value: _Text | None = None
    window: str
    cap: str | float | None = None  # a percentile such as "99.9%", or an amount

    @property
    def lags(self) -> tuple[int, int]:
        """The first microsecond after the assignment that counts, and the first that does not."""
        length = length_of(self.window)
        return min(length, 0), max(length, 0)

    @property
    def looks_back(self) -> bool:
        return self.lags[0] < 0

    @property
    def percentile(self) -> float | None:
        """As a share."""
        return float(self.cap.removesuffix("%")) / 100 if isinstance(self.cap, str) else None

    @field_validator("where", mode="before")
    @classmethod
    def _conditions(cls, where: Any) -> Any:
        texts = where if isinstance(where, list) else [where]
        return tuple(str(parse_condition(str(text))) for text in texts)

    @field_validator("window", mode="before")
    @classmethod
    def _a_length(cls, window: Any) -> Any:
        if not length_of(str(window)):
            raise ValueError("No event can fall in it. Give a length such as 7d, or -28d")
        return window

    @field_validator("cap", mode="before")
    @classmethod
    def _percentile_or_amount(cls, cap: Any) -> Any:
        text = str(cap).strip()
        with suppress(ValueError):
            if 0 < (number := float(text.removesuffix("%"))) <= (100 if "%" in text else 1e300):
                return text if "%" in text else number
        raise ValueError('Give a percentile such as "99.9%", or an amount above 0')

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if bool(self.events) == bool(self.query) or (self.events and self.database):
            raise ValueError("give either events, or database and query")
        if self.database:
            driver_of(self.database)
        if (self.take == "sum") != bool(self.value):
            raise ValueError(
                'take = "sum" and value, the column to add up, go together. Give both or neither'
            )
        if self.take == "any" and self.cap is not None:
            raise ValueError('take = "any" is 0 or 1, and needs no cap. Remove it')
        return self

    @property
    def fixed_cap(self) -> float:
        return 1.0 if self.take == "any" else self.cap if isinstance(self.cap, float) else math.inf


class _File(Model):
    metrics: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]


class Table(NamedTuple):
    """Files or a query, and the metrics that are taken from them."""

    name: str
    places: list[LogPlace]
    metrics: dict[str, Definition]


class EventsFile(NamedTuple):
    name: str
    tables: list[Table]
    reading: ReadOptions  # those of the log's options that say how text is written

    @property
    def metrics(self) -> dict[str, Definition]:
        return {name: one for table in self.tables for name, one in table.metrics.items()}

    @property
    def places(self) -> list[LogPlace]:
        return [place for table in self.tables for place in table.places]


def writing_of(options: ReadOptions) -> dict[str, Any]:
    """The options of a log that apply to its tables of events too."""
    return {name: getattr(options, name) for name in ("dates", "decimal", "encoding", "database")}


def load_events(options: ReadOptions, folder: Path, guard: LakeGuard) -> EventsFile:
    """The file of `options.events`, whose path begins in `folder`."""
    assert options.events
    path, tables = folder / options.events, dict[object, Table]()
    for name, values in validate(_File, read_toml(path), str(path)).metrics.items():
        where = f"{path}, [metrics.{name}]"
        definition = validate(Definition, values, where)
        if definition.events:
            key: object = (path.parent / definition.events).absolute()
        else:
            place = _query(definition, where, options.database, folder, path.parent)
            key = place.query
        if key not in tables:
            places = (
                _files(definition.events, where, path.parent, guard)
                if definition.events
                else [place]
            )
            tables[key] = Table(definition.events or places[0].name, places, {})
        tables[key].metrics[name] = definition
    return EventsFile(
        str(path), list(tables.values()), ReadOptions(**writing_of(options) | {"events": path.name})
    )


def _files(pattern: str, where: str, folder: Path, guard: LakeGuard) -> list[LogPlace]:
    refuse_other_schemes(pattern, where)
    if not (places := find_logs(pattern, folder, guard)):
        raise InputError(
            f"{where}: no file matches events = {pattern!r}. Give a file, a folder or a glob, "
            "relative to the events file, or an s3:// prefix."
        )
    guard.check(places)
    return committed(places)


def _query(
    definition: Definition, where: str, of_log: str | None, logs_folder: Path, folder: Path
) -> LogPlace:
    """Without a database of its own, it is put to the log's."""
    if not (database := definition.database or of_log):
        raise InputError(f"{where}: a query needs a database. Add its URL.")
    place = query_place(database, definition.query or "", folder, f"the query of {where}")
    assert place.query
    home = folder if definition.database else logs_folder
    return place._replace(query=place.query._replace(folder=str(home.absolute())))

"""Checking the options for reading a log, which `sbi_ray.read_options` declares."""

import codecs
import os
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import PrivateAttr, field_validator, model_validator

from sbi_ray.logs.conditions import parse_condition
from sbi_ray.logs.database_urls import driver_of
from sbi_ray.logs.timing import length_of, moment_of, period_steps, read_updates
from sbi_ray.read_options import DeclaredOptions
from sbi_ray.validation import Model, suggestion

ROLES = (
    *("experiment", "batch", "time", "arm", "unit", "segment"),
    *("outcome", "trials", "successes", "rate", "n", "sum", "sum_squares"),
    *("mean", "sd", "variance", "standard_error", "pending", "probability"),
    *("metric", "binary"),
)


class ReadOptions(DeclaredOptions, Model):
    """The declared options, with the checks that their types cannot express."""

    _update_times: tuple[str, ...] = PrivateAttr(())

    @property
    def cuts_times(self) -> bool:
        return bool(self.period or self.updates)

    @property
    def has_windows(self) -> bool:
        return any(one is not None for one in (self.events, self.matures_after, self.as_of))

    @property
    def update_times(self) -> tuple[str, ...]:
        """Those in the file of `updates`, once the options are `located`."""
        return self._update_times

    def located(self, folder: Path) -> Self:
        """With the updates read, from a path that begins in `folder`, so that any node has them."""
        options = self.model_copy()
        options._update_times = read_updates(folder / self.updates) if self.updates else ()
        return options

    @field_validator("events", "updates", mode="before")
    @classmethod
    def _path_as_text(cls, path: Any) -> Any:
        return os.fspath(path) if isinstance(path, os.PathLike) else path

    @field_validator("matures_after", mode="before")
    @classmethod
    def _length_or_batches(cls, value: Any) -> Any:
        if value is None:
            return None
        text = (
            f"{value.total_seconds():.0f}s" if isinstance(value, timedelta) else str(value).strip()
        )
        if not (text.isascii() and text.isdecimal() and len(text) < 7) and length_of(text) < 0:
            raise ValueError("Give a length that is not negative, such as 7d")
        return text

    @field_validator("as_of", "period_start", mode="before")
    @classmethod
    def _a_moment(cls, value: Any) -> Any:
        text = value.isoformat() if isinstance(value, date) else value
        if isinstance(text, str):
            moment_of(text)
        return text

    @model_validator(mode="after")
    def _a_safe_database(self) -> Self:
        if self.database is not None:
            driver_of(self.database)
        return self

    @model_validator(mode="after")
    def _one_way_to_cut(self) -> Self:
        if self.updates and (self.period or self.period_start):
            raise ValueError("updates gives every batch's start. Leave out period and period_start")
        if self.period_start and not self.period:
            raise ValueError("period_start needs the batches' length. Add a period, such as day")
        return self

    @field_validator("metric", "covariate", mode="before")
    @classmethod
    def _distinct_names(cls, names: Any) -> Any:
        entries = names if isinstance(names, list | tuple) else [] if names is None else [names]
        return tuple(dict.fromkeys(map(str, entries)))

    @field_validator("columns", mode="before")
    @classmethod
    def _from_pairs(cls, columns: Any) -> Any:
        if not isinstance(columns, list | tuple):
            return columns
        named: dict[str, str] = {}
        for pair in columns:
            role, sign, name = str(pair).partition("=")
            if not sign:
                raise ValueError("Write each as role=NAME, such as arm=bucket")
            if named.setdefault(role.strip(), name) != name:
                raise ValueError(f"Give the role {role!r} one column")
        return named

    @field_validator("columns")
    @classmethod
    def _known_roles(cls, columns: dict[str, str]) -> dict[str, str]:
        for role in columns:
            if role not in ROLES:
                raise ValueError(f"{role!r} is not a role. {suggestion(role, ROLES)}")
        return columns

    @field_validator("where", mode="before")
    @classmethod
    def _one_or_many(cls, where: Any) -> Any:
        if isinstance(where, dict):
            raise ValueError('Write it as text, such as "country=US", or a list of such')
        return (where,) if isinstance(where, str) else where

    @field_validator("where")
    @classmethod
    def _conditions(cls, where: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(str(parse_condition(text)) for text in where)

    @field_validator("period")
    @classmethod
    def _known_period(cls, period: str | None) -> str | None:
        if period is not None:
            period_steps(period)
        return period

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            hint = suggestion(name, available_timezones())
            hint = hint if hint.endswith("?") else ""
            raise ValueError(f"Give an IANA name such as Europe/Paris. {hint}".strip()) from None
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "".encode(codecs.lookup(name).name)  # refuses codecs that are not for text
        except (LookupError, ValueError):
            raise ValueError("Give an encoding such as utf-8, cp1252 or shift_jis") from None
        return name


DEFAULT_OPTIONS = ReadOptions.model_construct()

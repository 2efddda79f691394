"""The options of an analysis: one vocabulary for the command line, manifests and Python."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from sbi_ray.core.arm_names import as_spelled_in
from sbi_ray.validation import Model

MAX_SIMULATIONS = 100_000_000
MAX_GRID_POINTS = 100_000

MethodName = Literal[
    "envelope",
    "optimism",
    "wald",
    "aipw_constant",
    "aipw_two_point",
    "bernstein_sequence",
    "asymptotic_sequence",
    "batched_ols",
]
DriftSetting = Literal["auto", "adjust", "none"]


class Grid(NamedTuple):
    low: float
    high: float
    points: int


def _loss(metric: str, text: str) -> float:
    """A bare 2 could mean 2% or 200%, so only a share below 1 may lack the sign."""
    number = text.strip().removesuffix("%")
    with suppress(ValueError):
        share = float(number) / (100 if "%" in text else 1)
        if metric.strip() and 0 <= share < (math.inf if "%" in text else 1):
            return share
    raise ValueError("write each as METRIC=LOSS, such as revenue=2%")


class Settings(Model):
    method: Annotated[tuple[MethodName, ...], Field(min_length=1)] = ("envelope",)
    confidence_level: Annotated[float, Field(ge=0.5, le=0.9999)] = 0.95
    simulations: Annotated[int, Field(ge=1, le=MAX_SIMULATIONS)] | None = None
    grid: Grid | None = None
    arm: tuple[str, ...] = ()
    reference: str | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    family: Literal["auto", "bernoulli", "gaussian", "zero_inflated", "resampled"] = "auto"
    bias: Literal["loglog", "log", "none"] | Annotated[float, Field(ge=0)] = "loglog"
    scale_bias: bool = False
    simultaneous: bool = False
    interim: bool | None = None  # None: whether the log ends short of the design's plan
    drift: DriftSetting = "auto"
    # The first two are reading options as well.
    metric: tuple[str, ...] = ()
    covariate: tuple[str, ...] = ()
    lower_is_better: tuple[str, ...] = ()  # metrics, by name
    planned_end: date | None = None
    stopped: bool = False  # it was watched and has ended early, so that only a sequence holds
    # By metric, the largest loss that it may suffer, as a share of the reference's mean.
    margin: dict[str, float] = Field(default_factory=dict)

    @property
    def alpha(self) -> float:
        # 1 - 0.9 falls just short of 0.1, which would accept a p-value of exactly 0.1.
        return round(1 - self.confidence_level, 12)

    def for_arms(self, arms: Sequence[str]) -> Self:
        """With `arm` and `reference` as a log spells them, such as `false` for False."""
        arm = tuple(dict.fromkeys(as_spelled_in(arms, name) for name in self.arm))
        reference = self.reference and as_spelled_in(arms, self.reference)
        return self.model_copy(update={"arm": arm, "reference": reference})

    @field_validator("method", mode="before")
    @classmethod
    def _split_methods(cls, value: Any) -> Any:
        entries = value if isinstance(value, list | tuple) else [value]
        names = (name.strip() for entry in entries for name in str(entry).split(","))
        return tuple(dict.fromkeys(names))

    @field_validator("arm", "metric", "covariate", "lower_is_better", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        entries = value if isinstance(value, list | tuple) else [] if value is None else [value]
        return tuple(dict.fromkeys(map(str, entries)))

    @field_validator("reference", mode="before")
    @classmethod
    def _numbered_arm(cls, value: Any) -> Any:
        return None if value is None else str(value)

    @field_validator("bias", mode="before")
    @classmethod
    def _named_or_constant_bias(cls, value: Any) -> Any:
        if value in ("loglog", "log", "none"):
            return value
        try:
            if float(value) >= 0:
                return float(value)
        except (TypeError, ValueError):
            pass
        raise ValueError("use loglog, log, none or a number that is not negative")

    @field_validator("grid", mode="before")
    @classmethod
    def _parse_grid(cls, value: Any) -> Any:
        if value is None:
            return None
        try:
            low, high, points = value.split(":") if isinstance(value, str) else value
            grid = Grid(float(low), float(high), int(points))
        except (TypeError, ValueError):
            raise ValueError("write it as LO:HI:G, such as 0:1:101") from None
        if not (grid.low < grid.high and 2 <= grid.points <= MAX_GRID_POINTS):
            raise ValueError(f"keep LO below HI, and G from 2 to {MAX_GRID_POINTS:,}")
        return grid

    @field_validator("planned_end", mode="before")
    @classmethod
    def _a_day(cls, value: Any) -> Any:
        if value is None or isinstance(value, date):
            return value.date() if isinstance(value, datetime) else value
        try:
            return date.fromisoformat(str(value))
        except ValueError:
            raise ValueError("write its last day like 2025-01-31") from None

    @field_validator("margin", mode="before")
    @classmethod
    def _losses_by_metric(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            entries = value if isinstance(value, list | tuple) else [] if value is None else [value]
            value = dict(str(entry).rpartition("=")[::2] for entry in entries)
        return {str(name).strip(): _loss(str(name), str(loss)) for name, loss in value.items()}

    @model_validator(mode="after")
    def _running_or_not(self) -> Self:
        if self.stopped and self.interim is False:
            raise ValueError("stopped and final contradict each other. Give one of them")
        if self.margin and self.reference is None:
            raise ValueError("a margin is a share of the reference's mean. Give a reference")
        return self

    @model_validator(mode="after")
    def _bias_has_a_use(self) -> Self:
        if "optimism" not in self.method and (self.bias != "loglog" or self.scale_bias):
            raise ValueError("bias and scale_bias apply only to the method optimism. Remove them")
        return self

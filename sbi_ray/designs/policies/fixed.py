"""A randomised experiment with unequal chances."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, Tag

from sbi_ray.core.arrays import Floats
from sbi_ray.designs.by_arm import NAMED, TABLE_OR_OTHER, check_complete, column
from sbi_ray.designs.components import Context, UnsuitableError
from sbi_ray.designs.policies.uniform import Uniform

_Weight = Annotated[float, Field(gt=0, le=1e15)]


class Fixed(Uniform):
    name = "fixed"

    weights: Annotated[
        Annotated[dict[str, _Weight], NAMED, Tag("table")]
        | Annotated[tuple[_Weight, ...], Tag("other")],
        TABLE_OR_OTHER,
    ]

    def check_settings(self, settings: Mapping[str, Any]) -> None:
        if isinstance(self.weights, tuple) and not settings.get("arms"):
            raise UnsuitableError(
                "weights is a list, but no arms give its order. Add arms, or write a table such "
                "as weights = { control = 10, b = 90 }."
            )

    def check(self, context: Context) -> None:
        if isinstance(self.weights, dict):
            check_complete("weights", self.weights, context)
        elif len(self.weights) != len(context.arms):
            raise UnsuitableError(
                f"weights has {len(self.weights)} values for the {len(context.arms)} arms "
                f"{', '.join(context.arms)}. Give one for each."
            )

    def _weights(self, context: Context) -> Floats:
        if isinstance(self.weights, dict):
            return column(self.weights, context)
        return np.array(self.weights)[:, None]

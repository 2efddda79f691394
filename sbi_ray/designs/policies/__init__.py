"""The policies. A module added to this package is found without being listed."""

import importlib
import pkgutil
from functools import cache

from sbi_ray.designs.components import Policy


@cache
def policies() -> dict[str, type[Policy]]:
    """Every policy, by its name in a design file."""
    found = {}
    for entry in pkgutil.iter_modules(__path__, f"{__name__}."):
        for value in vars(importlib.import_module(entry.name)).values():
            if isinstance(value, type) and issubclass(value, Policy) and "name" in vars(value):
                found[value.name] = value
    return found

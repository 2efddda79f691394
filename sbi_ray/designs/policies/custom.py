"""A user's own policy: a vectorised Python function, named by import path."""

import hashlib
import importlib
import os
import sys
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import compress
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, JsonValue, field_validator

from sbi_ray.core.arrays import Floats
from sbi_ray.core.totals import Totals
from sbi_ray.designs.components import Context, Policy, Situation
from sbi_ray.designs.time_limit import EXPENDABLE, Overdue, call_within
from sbi_ray.errors import InputError


@dataclass(frozen=True)
class ArmTotals:
    """What a custom policy is given, for many trajectories (simulated experiments) at once.

    The arrays have the shape (trajectories, arms). The policy returns one of that shape too, whose
    rows are the probabilities with which the next units are assigned.

    Attributes
    ----------
    arms : tuple of str
        The open arms' names, in the order of the arrays' columns.
    horizon : int
        The number of units in the whole experiment.
    counts, sums : numpy.ndarray
        The number of outcomes seen so far, and their sum.
    means : numpy.ndarray
        0 where an arm has no outcome.
    variances : numpy.ndarray
        0 where an arm has fewer than two outcomes.

    Examples
    --------
    A design names this policy as ``policy = "my_module:softmax"``.

    >>> import numpy as np, sbi_ray
    >>> def softmax(totals: sbi_ray.ArmTotals, temperature: float = 0.1):
    ...     weights = np.exp(totals.means / temperature)
    ...     return weights / weights.sum(axis=1, keepdims=True)
    >>> zeros = np.zeros((1, 2))
    >>> softmax(sbi_ray.ArmTotals(("old", "new"), 400, zeros, zeros, zeros, zeros))
    array([[0.5, 0.5]])
    """

    arms: tuple[str, ...]
    horizon: int
    counts: Floats
    sums: Floats
    means: Floats
    variances: Floats


_IMPORTING = threading.Lock()
# A worker waits for these once, and not again for each experiment of the design.
_HUNG_IMPORTS: set[tuple[str, Path, float]] = set()


def _overdue(path: str, doing: str, seconds: float) -> InputError:
    return InputError(
        f"the policy {path!r} took over {seconds:g} s {doing}. Mend it or, if it is only slow, "
        "raise time_limit in the design."
    )


def _import_beside(name: str, folder: Path, load: Callable[[], ModuleType]) -> ModuleType:
    """Import from `folder` without a trace, as two designs may each have a `policy.py`."""
    local = {path.stem for path in folder.iterdir() if path.suffix == ".py"} | {name.split(".")[0]}
    # Whatever else is loaded under the name steps aside; other loaded modules are left alone.
    hidden = {
        key: sys.modules.pop(key)
        for key in list(sys.modules)
        if key.split(".")[0] == name.split(".")[0]
    }
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        importlib.invalidate_caches()
        return load()
    finally:
        sys.path.remove(str(folder))
        for key in sys.modules.keys() - before:
            if key.split(".")[0] in local:
                del sys.modules[key]
        sys.modules.update(hidden)


@cache
def _imported(path: str, folder: Path, seconds: float) -> tuple[ModuleType, Callable[..., Any]]:
    name, _, attribute = path.partition(":")
    top = name.split(".")[0]
    homes = [
        home
        for home in (folder, Path.cwd())
        if (home / f"{top}.py").exists() or (home / top).is_dir()
    ]
    load = partial(call_within, seconds, partial(importlib.import_module, name))
    try:
        if (path, folder, seconds) in _HUNG_IMPORTS:
            raise Overdue
        with _IMPORTING:
            module = _import_beside(name, homes[0], load) if homes else load()
        return module, attrgetter(attribute)(module)
    except Overdue:
        if EXPENDABLE in os.environ:
            _HUNG_IMPORTS.add((path, folder, seconds))
        raise _overdue(path, "to import", seconds) from None
    except Exception as error:
        raise InputError(
            f"the policy {path!r} cannot be imported ({type(error).__name__}: {error}). Put its "
            "module beside the design, in the working folder, or on every node's Python path."
        ) from error


class Custom(Policy):
    name = "custom"
    minds_direction = True  # the function is written for the outcomes as they are
    nanoseconds_per_arm = 50.0

    function: str
    options: dict[str, JsonValue] = Field(default_factory=dict)
    time_limit: Annotated[float, Field(gt=0, le=1e6)] = 300.0  # seconds, for one call or the import
    _folder: Path = Path()

    @field_validator("function")
    @classmethod
    def _import_path(cls, path: str) -> str:
        if path.count(":") != 1 or not all(
            map(str.isidentifier, path.replace(":", ".").split("."))
        ):
            raise ValueError("write it as module:function")
        return path

    def located(self, folder: Path, settings: Mapping[str, Any]) -> Self:
        policy = self.model_copy()
        policy._folder = folder.absolute()
        return policy

    @property
    def runs_users_code(self) -> bool:
        return True

    def source_digest(self) -> str:
        """Changes when the function's module does; not when only its imports do."""
        module, _ = _imported(self.function, self._folder, self.time_limit)
        file = getattr(module, "__file__", None)
        return hashlib.sha256(Path(file).read_bytes() if file else b"").hexdigest()

    def shares(self, situation: Situation, context: Context) -> Floats:
        if situation.active is None:
            return self._called(situation.seen, context)
        # The function is shown only the open arms, so it need not know that they can change.
        seen, shares = situation.seen, np.zeros(situation.assigned.shape)
        for open_arms in np.unique(situation.active, axis=1).T:
            alike = (situation.active == open_arms[:, None]).all(axis=0)
            cells = np.ix_(open_arms, np.broadcast_to(alike, len(shares.T)))
            narrowed = replace(context, arms=tuple(compress(context.arms, open_arms)))
            shares[cells] = self._called(type(seen)(*(values[cells] for values in seen)), narrowed)
        return shares

    def _called(self, seen: Totals, context: Context) -> Floats:
        _, function = _imported(self.function, self._folder, self.time_limit)
        arrays = (seen.counts.copy(), seen.sums.copy(), seen.means, seen.variances)
        totals = ArmTotals(context.arms, context.horizon, *(values.T for values in arrays))
        call = partial(function, totals, **self.options)
        try:
            shares = np.array(call_within(self.time_limit, call), np.float64)
        except Overdue:
            raise _overdue(self.function, "for one call", self.time_limit) from None
        except Exception as error:
            raise InputError(
                f"the policy {self.function!r} raised {type(error).__name__}: {error}. Mend it."
            ) from error
        if shares.shape != totals.counts.shape:
            problem = f"an array of shape {shares.shape}, not {totals.counts.shape}"
        elif not ((shares >= 0).all() and (np.abs(shares.sum(axis=1) - 1) < 1e-6).all()):
            problem = "rows that are NaN, negative, or do not add up to 1"
        else:
            return shares.T
        raise InputError(
            f"the policy {self.function!r} returned {problem}. Return a row of probabilities for "
            "each trajectory, also before any outcome is seen."
        )

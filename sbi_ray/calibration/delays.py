"""Late outcomes, as --delay states them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from sbi_ray.calibration.stating import Numbers, numbers
from sbi_ray.errors import InputError
from sbi_ray.simulation.made_up import Setup

Delays: TypeAlias = Numbers | Iterable[Numbers]


def with_delays(setup: Setup, given: Delays | None) -> Setup:
    """`given` are the shares of successes that are 0, 1, ... batches late, for all arms or each."""
    if given is None:
        return setup
    entries = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    is_nested = all(isinstance(one, Iterable) for one in entries)
    by_arm = [numbers("--delay", one) for one in (entries if is_nested else [entries])]  # type: ignore[arg-type]
    if not by_arm:
        return setup
    if len(by_arm) not in (1, len(setup.arms)):
        raise InputError(f"there are {len(setup.arms)} arms. Give --delay once, or once for each.")
    if not all(shares and min(shares) >= 0 and abs(sum(shares) - 1) < 0.02 for shares in by_arm):
        raise InputError(
            "--delay: give the shares of successes that arrive in a unit's own batch, in the next, "
            "and so on. They add up to 1, as in 0.5,0.3,0.2."
        )
    if setup.per_unit or setup.others or not setup.binary:
        raise InputError(
            "--delay is for binary outcomes in batches. Leave out --units, --sd and --other."
        )
    if setup.design.weighs_batches:
        raise InputError(
            f"{setup.design.source}: --delay cannot be made up under growthbook or a discount. "
            "Leave it out, or give another design."
        )
    lags = max(map(len, by_arm))
    shares = np.array([np.pad(one, (0, lags - len(one))) / sum(one) for one in by_arm])
    return replace(setup, delays=np.broadcast_to(shares, (len(setup.arms), lags)))


def with_window(setup: Setup, matures_after: str | None) -> Setup:
    """Its experiments are analysed without the last batches, as --matures-after would have it."""
    if matures_after is None:
        return setup
    if (
        setup.per_unit
        or setup.others
        or not (matures_after.isdecimal() and int(matures_after) < len(setup.sizes))
    ):
        raise InputError(
            f"--matures-after {matures_after}: made-up logs have no dates. Give a number of "
            "batches, fewer than --batches has, and leave out --other."
        )
    return replace(setup, matures_after=int(matures_after))

"""Which arms get an effect each when a trajectory's drift is fitted."""

from collections.abc import Collection

import numpy as np

from sbi_ray.core.arrays import Floats

# Speed: the work grows with the square of this. Beyond it, the least pulled rivals share one
# effect, as together they say little about the baselines that the others have not said.
MOST_COLUMNS = 12


def effect_columns(wanted: Collection[int], counts: Floats) -> tuple[int, ...]:
    """The arms that get an effect each: these and the most pulled others, by rising pulls."""
    by_pulls = np.argsort(counts, kind="stable").tolist()
    if len(counts) <= MOST_COLUMNS:
        return tuple(by_pulls)
    others = [arm for arm in by_pulls if arm not in wanted][len(counts) - MOST_COLUMNS + 1 :]
    return tuple(arm for arm in by_pulls if arm in wanted or arm in others)

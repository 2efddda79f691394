"""Checks on one experiment's rows as a whole, for misreadings that no single row shows."""

import numpy as np

from sbi_ray.errors import InputError
from sbi_ray.logs.cells import Cells, merge
from sbi_ray.logs.names import is_counted
from sbi_ray.logs.pooling import Log


def check_columns(log: Log, cells: Cells) -> tuple[str, ...]:
    """Refuse if the values belie the role that a column's name suggested, or note a doubt."""
    place = log.sources[cells.source[0]]
    cells = cells.take(cells.counts > 0)
    if (name := log.doubts.get("successes")) and cells.sums.max() <= 1 < cells.counts.max():
        raise InputError(
            f"{place}: {name!r} is only ever 0 or 1, so a row may be one unit or many. Choose "
            f"with --column outcome={name} or --column successes={name}."
        )
    if (name := log.doubts.get("batch")) and "outcome" not in log.roles:
        rows = np.bincount(cells.period)
        if len(np.unique(cells.arm)) > 1 and np.sum(rows == 1) > np.sum(rows > 1):
            raise InputError(
                f"{place}: most times in {name!r} have only one row, so they may not be batches. "
                f"Cut them into batches, as in --period hour, or give --column batch={name}."
            )
    if (name := log.doubts.get("outcome")) and not cells.binary.all():
        remedy = (
            "If a row is many units, name their count with --column trials=NAME; "
            f"if it is one, give --column outcome={name}."
        )
        are_counts = (cells.sums >= 0).all() and (cells.sums % 1 == 0).all()
        one_row_each = cells.counts.max() == 1 and (
            cells.size > len(np.unique(cells.period))
            if "batch" in log.roles
            else cells.size == len(np.unique(cells.arm))
        )
        if are_counts and one_row_each:
            raise InputError(f"{place}: {name!r} looks like totals, but of how many? {remedy}")
        if is_counted(name):
            return (f"{name!r} was read as each unit's own outcome. {remedy}",)
    return ()


def unused_times(log: Log) -> tuple[str, ...]:
    if not (name := log.doubts.get("time")):
        return ()
    return (
        f"The rows were read as single units in time order, without regard to {name!r}. If it "
        f"says when they were assigned, give --column batch={name} or --column time={name}; "
        "if not, --column time=.",
    )


def lookalike_arms(arms: tuple[str, ...]) -> tuple[str, ...]:
    seen: dict[str, str] = {}
    for arm in arms:
        if (other := seen.setdefault(arm.casefold(), arm)) != arm:
            return (
                f"{other!r} and {arm!r} were read as two arms. If they are one, spell it one way.",
            )
    return ()


def refuse_repeats(log: Log, cells: Cells) -> None:
    """Rows of totals may share a batch and arm, as segments do, but not be copies."""
    if "batch" in log.roles:
        totals = (cells.counts, cells.origin, cells.excess, cells.squared_deviations)
        keys = np.stack((cells.period, cells.arm, *totals))
        problem = "the batch, arm and totals"
        remedy = "If it was exported twice, remove the copy; if not, add the two rows up."
    else:
        keys = np.stack((cells.arm,))
        problem, remedy = (
            "the arm",
            "Name the batch column with --column batch=NAME, or give one row per arm.",
        )
    if cells.counts.max() == 1:
        remedy = "If a row is one unit, name its outcome with --column outcome=NAME."
    order = np.lexsort(keys)
    repeats = np.flatnonzero((np.diff(keys[:, order]) == 0).all(axis=0))
    if len(repeats):
        index = repeats[order[repeats + 1].argmin()]
        original, copy = (log.place(cells, order[index + step]) for step in (0, 1))
        raise InputError(f"{copy}: repeats {problem} of {original}. {remedy}")


def refuse_lost_variance(log: Log, cells: Cells) -> None:
    """Judged by arm, as a batch whose few outcomes happen to be equal has lost nothing."""
    arms = merge(cells._replace(period=np.zeros_like(cells.period)))
    pooled_variance = arms.squared_deviations.sum() / arms.counts.sum()
    blurred = arms.rounding > 0.01 * arms.squared_deviations
    # An arm that is constant, as far as can be seen on the scale of the others, is believed.
    lost = blurred & (arms.rounding / arms.counts > 1e-9 * pooled_variance)
    if lost.any():
        worst = np.where(cells.arm == arms.arm[lost.argmax()], cells.rounding, 0).argmax()
        raise InputError(
            f"{log.place(cells, worst)}: sum_squares has lost the variance to rounding, because "
            "the outcomes vary too little for their size. Give the columns n, mean and sd, or a "
            "row per unit, or subtract a constant from the outcomes before adding them up."
        )

"""Combining the totals of a log's sources into experiments."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sbi_ray.errors import InputError
from sbi_ray.experiment import Experiment, Integers
from sbi_ray.logs import limits
from sbi_ray.logs.binning import histograms
from sbi_ray.logs.cells import Cells, binary_deviations, concatenate, group, merge
from sbi_ray.logs.ordering import batch_ranks
from sbi_ray.logs.reducing import LABELS, Partial, is_per_unit
from sbi_ray.validation import suggestion


@dataclass(frozen=True)
class _Log:
    """What the codes in a whole log's cells stand for."""

    sources: list[str]
    roles: tuple[str, ...]
    labels: dict[str, list[str]]
    bins: dict[int, Cells]  # by the experiment's code

    def place(self, cells: Cells, index: int | np.integer) -> str:
        return f"{self.sources[cells.source[index]]}, row {cells.row[index]}"


def combine_partials(
    partials: Sequence[Partial], *, arms: Sequence[str] | None = None, name: str | None = None
) -> list[Experiment]:
    """The log's experiments, sorted by id. Units without batches follow the partials' order."""
    return [make() for make in experiment_makers(partials, arms=arms, name=name).values()]


def experiment_makers(
    partials: Sequence[Partial], *, arms: Sequence[str] | None = None, name: str | None = None
) -> dict[str, Callable[[], Experiment]]:
    """A function for each experiment, by id, so that one's refusal need not stop the others."""
    if not partials:
        raise InputError("The log has no files. Check its path.")
    if arms is not None and len(set(arms)) < len(arms):
        raise InputError("The design declares an arm twice. Give each arm its own name.")
    log, cells = _pool(partials)
    stems = (partial.stem for partial in partials if partial.stem)
    names = log.labels["experiment"] or [name or next(stems, "experiment")]
    order, starts = group(cells.experiment)
    rows = dict(zip(names, np.split(order, starts[1:]), strict=True))
    return {
        name: functools.partial(_experiment, log, name, cells.take(rows[name]), arms)
        for name in sorted(names)
    }


def _pool(partials: Sequence[Partial]) -> tuple[_Log, Cells]:
    """All the cells, under one set of codes."""
    first = partials[0]
    codes: dict[str, dict[str, int]] = {role: {} for role in LABELS}
    units_before = np.zeros(sum(len(p.labels["experiment"]) for p in partials) + 1, np.int64)
    parts, bins = [], []
    for index, partial in enumerate(partials):
        if partial.roles != first.roles:
            raise InputError(
                f"{partial.source}: has the columns {', '.join(partial.roles)}, but {first.source} "
                f"has {', '.join(first.roles)}. Give all the files of a log the same columns."
            )
        if (cells := partial.cells) is None:
            continue
        experiment, period, arm = (
            _recode(column, partial.labels[role], codes[role])
            for role, column in zip(
                LABELS, (cells.experiment, cells.period, cells.arm), strict=True
            )
        )
        if is_per_unit(first.roles):
            period = period + units_before[experiment]
            np.add.at(units_before, experiment, cells.counts)
        if (own := partial.bins) is not None:
            recoded = {
                role: _recode(getattr(own, role), partial.labels[role], codes[role])
                for role in ("experiment", "arm")
            }
            bins.append(own._replace(experiment=recoded["experiment"], arm=recoded["arm"]))
        source = np.full(cells.size, index)
        parts.append(cells._replace(experiment=experiment, period=period, arm=arm, source=source))
    if not parts:
        raise InputError(f"{first.source}: the log has no rows. Export it again.")
    labels = {role: list(known) for role, known in codes.items()}
    sources, bins_of = [partial.source for partial in partials], {}
    if bins:
        order, starts = group((pooled := concatenate(bins)).experiment)
        bins_of = dict(enumerate(map(pooled.take, np.split(order, starts[1:]))))
    return _Log(sources, first.roles, labels, bins_of), concatenate(parts)


def _recode(column: Integers, labels: list[str], codes: dict[str, int]) -> Integers:
    if not labels:
        return column
    return np.array([codes.setdefault(label, len(codes)) for label in labels], np.int64)[column]


def _experiment(log: _Log, name: str, cells: Cells, declared: Sequence[str] | None) -> Experiment:
    place = f"{log.sources[cells.source[0]]}, experiment {name!r}"
    arms, arm = _arm_positions(log, cells, declared)
    cells = cells._replace(arm=arm).take(cells.counts > 0)
    if not cells.size:
        raise InputError(f"{place}: has no units. Remove it, or check the counts.")
    cells = cells._replace(period=_periods(log, cells, len(arms)))
    shape = (int(cells.period.max()) + 1, len(arms))
    limits.check_size(place, arms=shape[1], batches=shape[0], units=cells.counts.sum(dtype=float))
    if "outcome" not in log.roles:
        _refuse_repeats(log, cells)
    binary = bool(cells.binary.all())
    if cells.rounding.any():
        _refuse_lost_variance(log, cells)

    cells = merge(cells)
    counts, sums, deviations = np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape)
    counts[cells.period, cells.arm] = cells.counts
    sums[cells.period, cells.arm] = cells.sums
    deviations[cells.period, cells.arm] = cells.squared_deviations
    if binary:
        sums = np.abs(np.rint(sums))
        deviations = binary_deviations(counts, sums)
    shapes = None
    if not binary and (bins := log.bins.get(int(cells.experiment[0]))) is not None:
        shapes = histograms(bins._replace(arm=_arm_positions(log, bins, arms)[1]), len(arms))
    return Experiment(name, arms, counts, sums, deviations, binary, is_per_unit(log.roles), shapes)


def _arm_positions(
    log: _Log, cells: Cells, declared: Sequence[str] | None
) -> tuple[tuple[str, ...], Integers]:
    codes, first, inverse = np.unique(cells.arm, return_index=True, return_inverse=True)
    names = [log.labels["arm"][code] for code in codes]
    arms = tuple(sorted(names) if declared is None else declared)
    positions = {name: position for position, name in enumerate(arms)}
    for name, index in zip(names, first, strict=True):
        if name not in positions:
            raise InputError(
                f"{log.place(cells, index)}: the design does not declare the arm {name!r}. "
                f"Add it to the design's arms, or correct the log. {suggestion(name, arms)}"
            )
    return arms, np.array([positions[name] for name in names], np.int64)[inverse]


def _periods(log: _Log, cells: Cells, arms: int) -> Integers:
    """Each cell's period, numbered from 0 in time order."""
    if "batch" not in log.roles:
        run = limits.run_length(cells.counts.sum(), arms)
        return np.unique(cells.period // run, return_inverse=True)[1]
    codes, first, inverse = np.unique(cells.period, return_index=True, return_inverse=True)
    labels = [log.labels["batch"][code] for code in codes]
    return batch_ranks(labels, lambda index: log.place(cells, first[index]))[inverse]


def _refuse_repeats(log: _Log, cells: Cells) -> None:
    """Rows of totals may share a batch and arm, as segments do, but not be copies."""
    if "batch" in log.roles:
        totals = (cells.counts, cells.origin, cells.excess, cells.squared_deviations)
        keys = np.stack((cells.period, cells.arm, *totals))
        problem = "the batch, arm and totals"
        remedy = "If it was exported twice, remove the copy; if not, add the two rows up."
    else:
        keys = np.stack((cells.arm,))
        problem, remedy = "the arm", "Add a column named 'batch', or give one row per arm."
    order = np.lexsort(keys)
    repeats = np.flatnonzero((np.diff(keys[:, order]) == 0).all(axis=0))
    if len(repeats):
        index = repeats[order[repeats + 1].argmin()]
        original, copy = (log.place(cells, order[index + step]) for step in (0, 1))
        raise InputError(f"{copy}: repeats {problem} of {original}. {remedy}")


def _refuse_lost_variance(log: _Log, cells: Cells) -> None:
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

"""Bringing the totals of a log's sources under one set of codes.

Each source numbers its experiments, batches and arms as it meets them, so its codes must be
translated before its cells can be put with those of the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sbi_ray.core.arrays import Integers
from sbi_ray.core.notices import Notice
from sbi_ray.errors import InputError
from sbi_ray.logs.detect import dates
from sbi_ray.logs.detect.batching import Batching, batching_of
from sbi_ray.logs.detect.layout import Layout
from sbi_ray.logs.detect.proportions import Flaw
from sbi_ray.logs.detect.times import MIXED_ZONES
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.reduce.binning import probability_bins
from sbi_ray.logs.reduce.cells import Cells, by_experiment, concatenate
from sbi_ray.logs.reduce.partial import ASIDES, Partial
from sbi_ray.logs.reduce.placing import LABELS
from sbi_ray.logs.reduce.selecting import check_matches
from sbi_ray.logs.timing import Window


@dataclass(frozen=True)
class PooledLog:
    """A whole log. Its fields are as in `Partial`, but cells and levels are by experiment."""

    partials: Sequence[Partial]  # by source
    layout: Layout  # the first source's; all have the same kind of row and the same roles
    options: ReadOptions
    labels: dict[str, list[str]]
    cells: dict[int, Cells]
    asides: dict[str, dict[int, Cells]]
    levels: dict[int, int]
    zoned: bool | None
    # By experiment: each source that names it, with that source's own code for it.
    members: dict[int, list[tuple[int, int]]]
    filter_notes: tuple[Notice, ...]
    # Experiments often have the same batches. By their codes as written: the ranks, and any notes.
    known_orders: dict[bytes, tuple[Integers, tuple[Notice, ...]]] = field(default_factory=dict)

    def source_of(self, cells: Cells, index: int | np.integer = 0) -> str:
        return self.partials[int(cells.source[index])].source

    def place(self, cells: Cells, index: int | np.integer) -> str:
        return f"{self.source_of(cells, index)}, row {cells.row[index]}"

    def first_place(self, cells: Cells) -> str:
        return self.place(cells, np.lexsort((cells.row, cells.source))[0])

    def name_of(self, role: str) -> str:
        return next(one.layout.names[role] for one in self.partials if role in one.layout.names)

    @property
    def windows(self) -> dict[str, Window]:
        return self.partials[0].windows

    @cached_property
    def segments(self) -> dict[str, "PooledLog"]:
        """Of unit rows, the log of each value of the column of --by. It has this log's codes."""
        values = {
            value for one in self.partials for value, part in one.segments.items() if part.cells
        }
        return {value: pool([one.of_segment(value) for one in self.partials]) for value in values}

    @cached_property
    def batching(self) -> Batching:
        return batching_of(self.options, self.zoned)

    @cached_property
    def date_orders(self) -> tuple[str, ...]:
        """Day or month first, as the whole batch column has it."""

        def place(code: int) -> str:
            cells = concatenate(self.cells.values())
            found = np.flatnonzero(cells.period == code)
            if len(found):
                return self.place(cells, found[0])
            # Its rows are those of experiments that another task has.
            label = self.labels["batch"][code]
            return next(one.source for one in self.partials if label in one.labels["batch"])

        if self.options.dates:
            return (self.options.dates,)
        return dates.possible_orders(self.labels["batch"], place)


def pool(partials: Sequence[Partial]) -> PooledLog:
    """The log that the partials form. They must have the same roles, and some rows."""
    _refuse_unlike(partials)
    has_probabilities = any(partial.layout.probability for partial in partials)
    first = partials[0]
    codes: dict[str, dict[str, int]] = {role: {} for role in LABELS}
    units_before = np.zeros(sum(len(p.labels["experiment"]) for p in partials) + 1, np.int64)
    parts: dict[str, list[Cells]] = {key: [] for key in ("cells", *ASIDES)}
    levels: dict[int, int] = {}
    members: dict[int, list[tuple[int, int]]] = {}
    matches = [partial.matches for partial in partials]
    filter_notes = check_matches(first.source, first.options.where, matches)
    for index, partial in enumerate(partials):
        partial = _with_probabilities(partial) if has_probabilities else partial
        experiments, batches, arms = (_codes(partial.labels[role], codes[role]) for role in LABELS)
        names_none = "experiment" in partial.layout.roles and not partial.labels["experiment"]
        for its_code, code in enumerate([] if names_none else experiments.tolist()):
            members.setdefault(code, []).append((index, its_code))
        for key, cells in {"cells": partial.cells, **partial.asides}.items():
            if cells is None:
                continue
            experiment, period = experiments[cells.experiment], cells.period
            if key in ("cells", "pending") and "batch" in first.layout.roles:
                period = batches[period]
            elif key == "cells" and first.layout.per_unit and "time" not in first.layout.roles:
                period = period + units_before[experiment]
                np.add.at(units_before, experiment, cells.counts)
            source = np.full(cells.size, index)
            parts.setdefault(key, []).append(
                Cells(experiment, period, arms[cells.arm], source, *cells[4:])
            )
        for its_code, level in partial.levels.items():
            code = int(experiments[its_code])
            levels[code] = max(level, levels.get(code, level))
    if not (parts["cells"] or parts["pending"]):
        raise InputError(f"{first.source}: the log has no rows. Export it again.")
    pooled = {key: by_experiment(concatenate(held)) if held else {} for key, held in parts.items()}
    return PooledLog(
        partials=partials,
        layout=first.layout,
        options=first.options,
        labels={role: list(known) for role, known in codes.items()},
        cells=pooled.pop("cells"),
        asides=pooled,
        levels=levels,
        zoned=next((partial.zoned for partial in partials if partial.zoned is not None), None),
        members=members,
        filter_notes=filter_notes,
    )


def _with_probabilities(partial: Partial) -> Partial:
    """The partial with its probabilities marked as missing, if it lacks the column."""
    if (cells := partial.cells) is None or cells.has_chances:
        return partial
    missing = np.full(cells.size, float(Flaw.MISSING))
    return replace(
        partial,
        cells=cells.with_probabilities(missing),
        asides=partial.asides | {"probabilities": probability_bins(cells, missing)},
    )


def _refuse_unlike(partials: Sequence[Partial]) -> None:
    first = partials[0]
    for partial in partials:
        if partial.layout.roles != first.layout.roles:
            raise InputError(
                f"{partial.source}: has the columns {', '.join(partial.layout.roles)}, but "
                f"{first.source} has {', '.join(first.layout.roles)}. Give all the files of a log "
                "the same columns."
            )
        if partial.long_metrics.keys() != first.long_metrics.keys() or (
            len(partial.layout.metrics) != len(first.layout.metrics)
        ):
            raise InputError(
                f"{partial.source}: holds its metrics in other columns than {first.source} does. "
                "Give all the files of a log the same columns."
            )
    zones = {partial.zoned: partial.source for partial in partials}
    if True in zones and False in zones:
        raise InputError(f"{zones[False]}: has no zones, but {zones[True]} has. {MIXED_ZONES}")


def _codes(labels: list[str], codes: dict[str, int]) -> Integers:
    """The whole log's code for each of a source's. Without the column, the only code is 0."""
    return np.array([codes.setdefault(label, len(codes)) for label in labels] or [0], np.int64)

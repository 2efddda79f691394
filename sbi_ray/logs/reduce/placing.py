"""Giving each of a source's rows the codes of its experiment, arm and period."""

import re
from collections.abc import Callable
from functools import cached_property

import numpy as np

from sbi_ray.core.arrays import Integers
from sbi_ray.logs.detect import values
from sbi_ray.logs.detect.batching import Batching, batching_of
from sbi_ray.logs.detect.layout import Layout
from sbi_ray.logs.detect.times import Clock
from sbi_ray.logs.kinds import UnitRows
from sbi_ray.logs.ledger import Ledger
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.remedies import column_option
from sbi_ray.logs.sources.source import Chunk

LABELS = ("experiment", "batch", "arm")
# A clock that is not at midnight, a Unix time, or a spreadsheet's day number with a fraction.
_TIME_OF_DAY = re.compile(
    r"[T ](?!0?0:00(:00(\.0+)?)?($|[Z +-]))\d\d?:\d\d|^\d{10}|e\+\d+$|^\d{5}[.,]\d*[1-9]"
)


class Placer:
    """Holds the labels met so far, so that a code means the same in every chunk."""

    def __init__(self, layout: Layout, options: ReadOptions, *, on_timeline: bool) -> None:
        self.roles, self.uncertain_roles = layout.positions, layout.uncertain_roles
        self.kind, self.on_timeline = layout.kind, on_timeline
        self.clock = Clock(options)
        self.times: Integers | None = None  # of the latest chunk's rows, if they were read
        self.latest = 0  # of all the times
        self.codes: dict[str, dict[str, int]] = {role: {} for role in LABELS}

    @cached_property
    def batching(self) -> Batching:
        """Once some times have been read."""
        return batching_of(self.clock.options, self.clock.zoned)

    def experiments(self, chunk: Chunk) -> Integers:
        if "experiment" not in self.roles:
            return np.zeros(len(chunk.rows), np.int64)
        return values.labels(chunk, "experiment", self.codes["experiment"])

    def arms(self, chunk: Chunk) -> Integers:
        return self._or_empty(
            chunk, "arm", lambda rows: values.labels(rows, "arm", self.codes["arm"])
        )

    def periods(self, chunk: Chunk) -> Integers:
        """A batch's code or, for single units on a timeline, the time."""
        return self._or_empty(chunk, "batch" if "batch" in self.roles else "time", self._periods)

    def _or_empty(self, chunk: Chunk, role: str, read: Callable[[Chunk], Integers]) -> Integers:
        """The codes that `read` gives, with an empty label for totals that have none.

        Such rows may total the others, which `repair/rows.py` decides.
        """
        if isinstance(self.kind, UnitRows) or role not in chunk.columns:
            return read(chunk)
        if not (blank := values.is_blank(values.plain(chunk, role))).any():
            return read(chunk)
        codes = self.codes["arm" if role == "arm" else "batch"]
        found = np.full(len(blank), codes.setdefault("", len(codes)))
        if not blank.all():
            found[~blank] = read(chunk.take(~blank))
        return found

    def _periods(self, chunk: Chunk) -> Integers:
        codes = self.codes["batch"]
        if "batch" in chunk.columns:
            known = len(codes)
            periods = values.labels(chunk, "batch", codes)
            name = self.uncertain_roles.get("batch")
            if name and isinstance(self.kind, UnitRows) and len(codes) > known:
                chunk.refuse(
                    np.array([bool(_TIME_OF_DAY.search(label)) for label in codes])[periods],
                    "batch",
                    f"in {name!r} has a time of day. Cut the times into batches, as in --period "
                    f"day; order single units by them with {column_option('time', name)}; or make "
                    f"each distinct time a batch with {column_option('batch', name)}.",
                )
            return periods
        if "time" not in chunk.columns:
            return np.zeros(len(chunk.rows), np.int64)
        self.times = times = self.clock.read(chunk) if chunk.assigned is None else chunk.assigned
        self.latest = int(times.max(initial=self.latest))
        if self.on_timeline:
            return times
        # A label is the step and, for totals, the time: running totals are told apart by it.
        steps = self.batching.steps(times)
        if isinstance(self.kind, UnitRows):  # too many to sort
            inverse = (distinct := Ledger()).positions(steps)
            labels = [f"{step} {step}" for step in distinct.keys]
        else:
            _, first, inverse = np.unique(times, return_index=True, return_inverse=True)
            labels = [f"{steps[at]} {times[at]}" for at in first]
        return np.array([codes.setdefault(label, len(codes)) for label in labels])[inverse]

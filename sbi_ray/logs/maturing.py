"""Cutting a log where the windows for late outcomes have closed.

The mature periods are a whole log in themselves, as nothing later has influenced them. Each metric
is cut by its own window, so one log may give several experiments: the reward's holds the others.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.core.experiment import Experiment
from sbi_ray.core.maturity import Maturity
from sbi_ray.core.notices import Code, Notice, in_prose
from sbi_ray.errors import InputError
from sbi_ray.logs.reduce.draft import Draft
from sbi_ray.logs.repair.spans import declared_window, spans_of
from sbi_ray.logs.timing import SECOND, Window

# Speed: a larger table of late rewards is not kept, and the design is then checked without it.
_MOST_LATE_CELLS = 2_000_000
# Warning: the share of units whose windows may close before any event has been seen.
_FEW_UNITS = 0.05


class _Wait(NamedTuple):
    window: Window
    closing: Integers  # when each period has had all its outcomes
    mature: int  # periods


class Maturing:
    """The windows of a draft whose periods have been repaired."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self._spans = draft, spans_of(draft)
        log, declared = draft.log, declared_window(draft, self._spans)
        if log.options.cumulative and declared and declared.batches != 0:
            raise InputError(
                f"{draft.place}: running totals count an outcome in the batch in which it arrived, "
                "so no batch of them is mature. For --matures-after, export each batch's own units "
                "with all that they have done since."
            )
        self._covariates = {one.name for one in log.layout.row_metrics if one.is_covariate}
        names = [name for name in draft.metric_names if name not in self._covariates]
        windows = {name: log.windows.get(name, declared) for name in names}
        self._waits = {name: self._wait(window) for name, window in windows.items() if window}
        periods = len(draft.counts)
        # By metric, the reward's first.
        self._mature = dict.fromkeys(names, periods) | {
            name: wait.mature for name, wait in self._waits.items()
        }

    def _wait(self, window: Window) -> _Wait:
        closing = self._spans.closing(window)
        as_of = self._spans.end_of_log if window.as_of is None else window.as_of
        return _Wait(window, closing, int(closing.searchsorted(as_of, side="right")))

    @property
    def _reward(self) -> str:
        return self._draft.metric_names[0]

    def has_pending_units(self) -> bool:
        """Whether --pending drop has left any out of a period that is analysed."""
        draft, most = self._draft, max(self._mature.values())
        if draft.pending is None or draft.log.layout.per_unit:
            return draft.pending is not None
        labels = (draft.log.labels["batch"][code] for code in np.unique(draft.pending.period))
        return not draft.batch_periods or any(
            draft.batch_periods.get(one, most) < most for one in labels
        )

    def experiment(self, build: Callable[[Draft], Experiment], replayed: bool) -> Experiment:
        """`build` makes one of some first periods. `replayed` says if the design will be."""
        self._refuse_unknown_shapes()
        main, *others = dict.fromkeys(self._mature.values())
        cuts = (self._cut(periods, build) for periods in others)
        windows = [replace(cut, notes=notes, reading="") for cut, notes in cuts]
        experiment, notes = self._cut(main, build)
        if (maturity := experiment.maturity) and replayed:
            maturity = maturity._replace(late=self._late(maturity.settled))
        notes = (*experiment.notes, *notes, *self._lacking_events(experiment))
        return replace(experiment, maturity=maturity, other_windows=tuple(windows), notes=notes)

    def clustered(self, build: Callable[[set[str]], Experiment]) -> Experiment:
        """`build` makes one without some batches. All metrics wait for the slowest."""
        periods, draft = min(self._mature.values()), self._draft
        if draft.log.layout.per_unit and periods < len(draft.counts):
            raise InputError(
                f"{draft.place}: with --cluster, outcomes can mature only in batches. Cut the "
                "times, as in --period day."
            )
        self._mature = dict.fromkeys(self._mature, periods)
        slowest = max(self._waits.values(), key=lambda wait: wait.closing[-1], default=None)
        self._waits = dict.fromkeys(self._mature, slowest) if slowest else {}
        experiment = build(
            {one for one, period in draft.batch_periods.items() if period >= periods > 0}
        )
        # No design that adapts is replayed on clusters.
        maturity = self._maturity(periods, np.arange(len(experiment.counts)))
        return replace(
            experiment, maturity=maturity, notes=(*experiment.notes, *self._notes(periods))
        )

    def _cut(
        self, periods: int, build: Callable[[Draft], Experiment]
    ) -> tuple[Experiment, tuple[Notice, ...]]:
        """The log of the metrics that have so many mature periods or more, and its notes."""
        experiment = build(self._draft.first(periods or len(self._draft.counts)))
        kept = {name for name, mature in self._mature.items() if mature >= periods}
        starts = self._spans.starts[: len(experiment.counts)]
        wait = self._waits.get(self._reward)
        settled = (
            wait.closing.searchsorted(starts, side="right") if wait else np.arange(len(starts))
        )
        if wait and wait.window.batches == 0:
            settled = np.arange(len(starts))
        experiment = experiment.with_metrics(kept | self._covariates)
        maturity = self._maturity(periods, settled)
        return replace(experiment, maturity=maturity), tuple(self._notes(periods))

    def _maturity(self, periods: int, settled: Integers) -> Maturity | None:
        if not (waits := [wait for wait in self._waits.values() if wait.mature == periods]):
            return None
        length = (waits[0].closing[-1] - self._spans.ends[-1]) / SECOND
        log = self._draft.log
        is_declared = log.windows or log.options.matures_after is not None
        seconds = float(length) if self._spans.is_dated else float(waits[0].window.batches or 0)
        return Maturity(
            self._waiting(periods), seconds if is_declared else None, settled, is_mature=periods > 0
        )

    @cached_property
    def _dropped(self) -> int:
        """The pending units of periods that wait anyway."""
        pending = self._draft.pending
        return 0 if pending is None or self.has_pending_units() else int(pending.counts.sum())

    def _waiting(self, periods: int) -> int:
        return int(self._draft.counts[periods:].sum()) + self._dropped

    def _notes(self, periods: int) -> Iterator[Notice]:
        names: dict[Window, list[str]] = {}
        for name, wait in self._waits.items():
            if wait.mature == periods < len(wait.closing):
                names.setdefault(wait.window, []).append(name)
        for window, (name, *others) in names.items():
            zone, closing = self._draft.log.options.timezone, self._waits[name].closing
            first, last = (self._spans.told(int(closing[at]), zone) for at in (periods, -1))
            length = window.text + {None: "", 1: " batch"}.get(window.batches, " batches")
            length = "out their batch" if window.batches == 0 else length
            text = (
                f"{self._waiting(periods):,} of {self._waiting(0):,} units wait {length} for "
                f"{in_prose([name, *others])}, and are left out. They are all due {last}"
            )
            text += "." if first == last else f", and the first {first}."
            yield Notice.of(Code.UNITS_WAITING, text)

    def _lacking_events(self, experiment: Experiment) -> Iterator[Notice]:
        """The join has checked the whole log, of which this experiment may be a small part."""
        windows, sizes = self._draft.log.windows, self._draft.counts.sum(axis=1)
        if self._reward in windows and experiment.is_mature and not experiment.reward.sums.any():
            text = (
                f"No event of {self._reward!r} lies in the window of any of this experiment's "
                "units. If some should, check that its ids and times are like the events'."
            )
            yield Notice.of(Code.NO_EVENTS, text)
        for name, wait in self._waits.items():
            if (units := sizes[wait.closing <= wait.window.since].sum()) > _FEW_UNITS * sizes.sum():
                begins = self._spans.told(wait.window.since, self._draft.log.options.timezone)
                text = (
                    f"The events of {name!r} begin {begins}, after the windows of {units:,} units "
                    "had closed. If earlier events are missing, its means are too low: add them."
                )
                yield Notice.of(Code.NO_EVENTS, text)

    def _refuse_unknown_shapes(self) -> None:
        """Single units' histograms are cut as they are read, which takes the time of the cut."""
        draft = self._draft
        is_cut = any(
            one.window.as_of is None and 0 < one.mature < len(one.closing)
            for one in self._waits.values()
        )
        is_binary = all(one.binary.all() for one in draft.cells.measures)
        if draft.log.layout.per_unit and is_cut and not is_binary:
            raise InputError(
                f"{draft.place}: has no batches, so --matures-after needs to know up to when its "
                "outcomes are complete. Give --as-of, or cut the times, as in --period day."
            )

    def _late(self, settled: Integers) -> Floats | None:
        """`Maturity.late`, if the events' times give it."""
        draft, periods = self._draft, len(settled)
        if self._reward not in draft.log.windows or not draft.log.options.cuts_times:
            return None
        lags = max(int((np.arange(periods) - settled).max()), 1)
        if periods * lags * len(draft.arms) > _MOST_LATE_CELLS:
            return None
        late = np.zeros((periods, lags, len(draft.arms), 2))
        for arms, found in draft.arrivals():
            period, last_missed = (
                self._spans.starts.searchsorted(draft.log.batching.starts(steps), "right") - 1
                for steps in (found.assigned, found.arrived)
            )
            lag = np.minimum(last_missed, periods - 1) - period - 1
            kept = (arms >= 0) & (lag >= 0) & (period >= 0)
            gains = np.column_stack([found.sums, found.squares])
            np.add.at(
                late, (period[kept], np.minimum(lag[kept], lags - 1), arms[kept]), gains[kept]
            )
        # What missed a later update also missed the earlier ones.
        return np.ascontiguousarray(late[:, ::-1].cumsum(axis=1)[:, ::-1])

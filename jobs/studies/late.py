"""Outcomes that arrive late: coverage at 0.90, and how often the checks speak."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbi_ray.calibration.delays import with_delays
from sbi_ray.calibration.profiles import with_profile
from sbi_ray.calibration.setups import stated_setup
from sbi_ray.calibration.trials import groups_of, made_up
from sbi_ray.core.experiment import Experiment, PeriodLabel
from sbi_ray.core.notices import Code
from sbi_ray.designs import NO_DESIGN, Design, load_design
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.baselines.spending_sequence import score_beyond
from sbi_ray.inference.diagnostics.design_check.misfit import misfit_of
from sbi_ray.inference.diagnostics.late_outcomes import late_outcome_warnings
from sbi_ray.inference.diagnostics.sample_ratio import sample_ratio_warnings
from sbi_ray.inference.model.estimands import Difference, Mean
from sbi_ray.inference.model.observed import Observed
from sbi_ray.inference.model.timetable import Timetable
from sbi_ray.inference.settings import Settings
from sbi_ray.logs import ReadOptions
from sbi_ray.request import read_log
from sbi_ray.simulation.made_up import Setup
from studies.drift import covers
from studies.event_logs import METRICS, Shop
from studies.running import LEVEL, Study

EXPERIMENTS, EVENT_LOGS, _IN_A_TASK = 2000, 400, 20
_SETTINGS = Settings(arm=("arm 2",), reference="arm 1", simulations=499, confidence_level=LEVEL)
_THOMPSON = {"policy": "thompson", "uniform_mix": 0.1}
_GREEDY = {"policy": "greedy", "uniform_mix": 0.1}
_TIED, _LESS = (0.05, 0.05, 0.05), (0.05, 0.045, 0.05)


class Cell(NamedTuple):
    design: str
    case: str
    rule: dict[str, Any]
    rates: tuple[float, ...] = _TIED
    batches: int = 14
    window: int = 6
    size: int = 5000

    @property
    def setup(self) -> Setup:
        """The second arm's successes come soon, and the others' slowly."""
        decays = np.exp(-np.outer([2, 9, 2], np.arange(self.window + 1)) / self.window)
        stated = stated_setup(
            load_design(self.rule), self.rates, batches=[self.size] * self.batches
        )
        return with_delays(stated, decays / decays.sum(axis=1, keepdims=True))


CELLS = [
    *(
        Cell(design, case, rule, rates)
        for design, rule in (("Thompson", _THOMPSON), ("greedy", _GREEDY), ("unknown", _THOMPSON))
        for case, rates in (("sooner", _TIED), ("sooner, and less", _LESS))
    ),
    Cell("Thompson", "sooner; 28 days", _THOMPSON, batches=28),
    Cell("Thompson", "sooner; 500,000 a day", _THOMPSON, size=500_000),
    Cell(
        "Thompson", "sooner; a lag of 24 of 56 batches", _THOMPSON, batches=56, window=24, size=1250
    ),
    Cell("greedy", "sooner; a lag of 24 of 56 batches", _GREEDY, batches=56, window=24, size=1250),
    Cell("top-two", "sooner", {"policy": "top_two"}),
]


def _is_implausible(observed: Observed) -> bool:
    shares = observed.plausible_shares
    assert shares is not None
    misfit = misfit_of(observed.experiment, observed.plan.design, shares)
    return bool(misfit or sample_ratio_warnings(observed))


def _is_ever_missed(log: Experiment, design: Design, truth: float, every: int) -> bool:
    """By the confidence sequence, with a look at the mature batches each night."""
    for periods in range(every, len(log.counts) + 1, every):
        so_far = replace(log.first(periods), period_labels=log.period_labels)
        critical = Timetable.of(so_far, design, None).critical_value(1 - LEVEL)
        observed = Observed.of(so_far, design, "auto", True)
        if score_beyond(observed, Difference(1, 0), critical, truth)[0] >= 0:
            return True
    return False


def _records(cell: Cell, experiments: int, group: int) -> list[dict[str, Any]]:
    setup, truth, records = cell.setup, cell.rates[1] - cell.rates[0], []
    design = load_design(NO_DESIGN) if cell.design == "unknown" else setup.design
    method = "envelope" if design.known else "batched_ols"
    logs = (
        made_up(one, 0, experiments, group)
        for one in (setup, replace(setup, matures_after=cell.window))
    )
    for pair in zip(*logs, strict=True):
        whole, mature = (
            Analysis(replace(log, period_labels=(PeriodLabel(0, "1"),)), design, _SETTINGS)
            for log in pair
        )
        every = max(cell.batches // 28, 1)
        record = {
            "no window": covers(whole, "batched_ols", Difference(1, 0), truth),
            "named late": bool(late_outcome_warnings(whole.observed)),
            "difference": covers(mature, method, Difference(1, 0), truth),
            "mean": covers(mature, method, Mean(1), cell.rates[1]),
            "every night": not _is_ever_missed(mature.experiment, design, truth, every),
        }
        records.append(
            record | ({"implausible": _is_implausible(mature.observed)} if design.known else {})
        )
    return records


def _with_events(shop: Shop, declared: dict[str, Any], seeds: range) -> list[bool]:
    """Whether each log is called implausible."""
    design, found = load_design(shop.design | declared), []
    reward = "revenue" if shop.rule == "revenue" else "bought"
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "events.toml")).write_text(METRICS.format(events="events.parquet"))
        options = ReadOptions.model_validate(
            {"events": file, "period": "day", "columns": {"outcome": reward}}
        )
        for seed in seeds:
            assignments, events = shop.tables(seed)
            events.to_parquet(Path(folder, "events.parquet"))
            ((experiment, _),) = read_log(assignments, design, None, options, 1)
            found.append(_is_implausible(Observed.of(experiment, design, "auto")))
    return found


def _named_late(
    profile: str | None, days: int, size: int, experiments: int, group: int
) -> list[bool]:
    stated = stated_setup(load_design(_THOMPSON), _TIED, batches=[size] * days)
    setup = with_profile(stated, profile, group)
    views = (
        Observed.of(log, setup.design, "auto") for log in made_up(setup, 0, experiments, group)
    )
    return [
        any(one.code == Code.LATE_OUTCOMES for one in late_outcome_warnings(view)) for view in views
    ]


def late(study: Study) -> None:
    rows: list[dict[Any, Any]] = []
    count = study.experiments(EXPERIMENTS)
    for cell in CELLS:
        parts = study.map(partial(_records, cell, count), groups_of(count))
        shares = pd.DataFrame([one for part in parts for one in part]).astype(float).mean()
        rows.append({"design": cell.design, "case": cell.case} | shares.to_dict())
        study.save("late", table := pd.DataFrame(rows))
    study.show("Late outcomes, without the events' times", table.set_index(["design", "case"]))

    rows = []
    for rule, declared in (
        *((one, {}) for one in ("thompson", "greedy", "revenue")),
        ("thompson", {"uniform_mix": 0.4}),
    ):
        seeds = range(study.experiments(EVENT_LOGS // (4 if declared else 1)))
        tasks = [seeds[first : first + _IN_A_TASK] for first in seeds[::_IN_A_TASK]]
        found = [
            one
            for part in study.map(partial(_with_events, Shop(rule), declared), tasks)
            for one in part
        ]
        rows.append(
            {
                "rule": rule,
                "declared": "a mix of 0.4 for 0.1" if declared else "truly",
                "logs": len(found),
                "implausible": np.mean(found),
            }
        )
    study.show("The design check, with the events' times", pd.DataFrame(rows).set_index("rule"))

    rows, count = [], study.experiments(EXPERIMENTS // 4)
    for profile in (None, "weekends:-0.3", "ramp:-0.5", "novelty:0.5", "step:-0.3", "walk:0.3"):
        rows.append({"drift": profile or "none"})
        for days, size in ((7, 5000), (14, 5000), (15, 500_000)):
            named = study.map(partial(_named_late, profile, days, size, count), groups_of(count))
            rows[-1][f"{days} days of {size:,}"] = np.mean([one for part in named for one in part])
    study.show("Drift that is taken for late outcomes", pd.DataFrame(rows).set_index("drift"))

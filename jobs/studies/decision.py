"""Coverage of what a decision rests on: other metrics, lift, the best arms and the leader."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from sbi_ray.calibration.judging import Judge, Miss
from sbi_ray.calibration.trials import groups_of, made_up
from sbi_ray.calibration.truths import Truths
from sbi_ray.core.experiment import Experiment, PeriodLabel
from sbi_ray.designs import NO_DESIGN, load_design
from sbi_ray.inference.analysis import SEQUENCE, Analysis
from sbi_ray.inference.diagnostics import target_warnings
from sbi_ray.inference.model.estimands import Difference, Estimand, Lift, Mean
from sbi_ray.inference.results.row_warnings import RowWarnings
from sbi_ray.inference.settings import Settings
from sbi_ray.simulation.made_up import Setup
from studies.decision_cells import BATCHES, CELLS, Cell
from studies.running import LEVEL, Study

EXPERIMENTS, SIMULATIONS = 2000, 999
GROUPS_WITH_WIDTHS = 2  # a width varies far less than a miss does, and costs far more
_ARM, _REFERENCE = 0, 1
_Z = NormalDist().inv_cdf((1 + LEVEL) / 2)
_POSTERIOR_DRAWS = np.random.default_rng(0).standard_normal((8, 4000))

Record = dict[str, Any]


def _analysis(cell: Cell, setup: Setup, experiment: Experiment, **options: Any) -> Analysis:
    design = load_design(NO_DESIGN) if cell.withheld == "design" else setup.design
    labels = tuple(PeriodLabel(period, str(period + 1)) for period in range(BATCHES))
    given = {
        "reference": setup.arms[_REFERENCE],
        "confidence_level": LEVEL,
        "simulations": SIMULATIONS,
        "metric": cell.asked,
        "covariate": cell.covariate or None,
        "interim": cell.withheld == "the end",
    }
    settings = Settings.model_validate(given | options)
    return Analysis(replace(experiment, period_labels=labels), design, settings)


def _record(metric: str, target: str, ours: Miss | None, usual: Miss | None) -> Record:
    record: Record = {"metric": metric, "target": target, "answered": ours is not None}
    for prefix, miss in (("", ours), ("usual ", usual)):
        if miss:
            record |= {f"{prefix}coverage": not any(miss), f"{prefix}too high": miss.too_high}
            record[f"{prefix}too low"] = miss.too_low
    return record


def _wald(truths: Truths, target: Estimand, truth: float | None) -> Miss | None:
    """For ratios and lifts this is the delta method."""
    analysis, arms = truths.analysis, truths.analysis.views[target.metric].arms
    if truth is None or analysis.obstacle("wald", target):
        return None
    if isinstance(target, Lift) and arms.means[target.reference] <= 0:
        return None
    estimate, reach = target.value(arms.means), _Z * target.standard_error(arms)
    return Miss.of(estimate - reach, estimate + reach, truth)


def _method(analysis: Analysis, metric: int) -> str:
    return next(method for method, target in analysis.rows if target.metric == metric)


def _metric_records(judge: Judge, metric: int) -> Iterator[Record]:
    analysis, truths = judge.analysis, judge.truths
    view, method = analysis.views[metric], _method(analysis, metric)
    remarks = RowWarnings(analysis)
    name, difference = view.experiment.reward.name, Difference(_ARM, _REFERENCE, metric=metric)
    for kind, target in (("mean", Mean(_ARM, metric=metric)), ("difference", difference)):
        ours = judge.interval(SEQUENCE if view.interim else method, target)
        record = _record(name, kind, ours, _wald(truths, target, truths.value(target)))
        if ours:
            warned = target_warnings(view, target) or remarks.of_drift(method, target)
            record["covered or warned"] = bool(warned) or not any(ours)
        yield record
    usual = _wald(truths, Lift(_ARM, _REFERENCE, metric=metric), truths.lift(difference))
    yield _record(name, "lift", judge.lift(method, difference), usual)


def _contest_records(judge: Judge) -> Iterator[Record]:
    """The usual rule ships an arm once its P(best), with flat priors, is above the level."""
    analysis, truths, method = judge.analysis, judge.truths, _method(judge.analysis, 0)
    arms, best = analysis.observed.arms, truths.best_arms[0]
    errors = arms.sds / np.sqrt(np.maximum(arms.totals.counts, 1))
    draws = arms.means[:, None] + errors[:, None] * _POSTERIOR_DRAWS[: len(errors)]
    chances = np.bincount(draws.argmax(axis=0), minlength=len(errors)) / draws.shape[1]
    passed_over = bool(chances.max() > LEVEL and chances.argmax() != best)
    ours = Miss(False, not judge.could_be_best(method, best))
    yield _record("outcome", "best arm", ours, Miss(False, passed_over))

    usual, no_miss = None, Miss(False, False)
    if (leader := int(arms.means.argmax())) != _REFERENCE:
        usual = _wald(truths, lead := Difference(leader, _REFERENCE), truths.value(lead))
    picked = judge.leader(method)
    record = _record("outcome", "leader", picked or no_miss, usual or no_miss)
    yield record | {"answered": picked is not None}


def _width_record(cell: Cell, setup: Setup, experiment: Experiment) -> Record:
    """Of the reward's difference, with the covariate and without."""
    record: Record = {"metric": "outcome", "target": "difference"}
    for name, covariate in (("width", cell.covariate), ("plain width", None)):
        options = {"arm": setup.arms[_ARM], "metric": None, "covariate": covariate}
        analysis = _analysis(cell, setup, experiment, **options)
        method = SEQUENCE if analysis.observed.interim else _method(analysis, 0)
        judge = Judge(
            Truths(setup, analysis, experiment.horizon), coverage_only=False, decisions=True
        )
        _, lower, upper, *_ = judge.answer(method, Difference(_ARM, _REFERENCE))
        if lower is None or upper is None:
            return {}
        record[name] = upper - lower
    return record


def _records(cell: Cell, setup: Setup, seed: int, experiments: int, group: int) -> list[Record]:
    records = list[Record]()
    # Where there are further metrics, the reward is judged only if a covariate changes it.
    contested = bool(cell.covariate or not cell.metrics)
    for experiment in made_up(setup, seed, experiments, group):
        analysis = _analysis(cell, setup, experiment, arm=None if contested else setup.arms[_ARM])
        judge = Judge(
            Truths(setup, analysis, experiment.horizon), coverage_only=True, decisions=True
        )
        for metric in range(not contested, len(analysis.views)):
            records += _metric_records(judge, metric)
        records += _contest_records(judge) if contested else ()
        if cell.covariate and group < GROUPS_WITH_WIDTHS:
            records.append(_width_record(cell, setup, experiment))
    return records


def cell_scores(study: Study, number: int) -> pd.DataFrame:
    cell, count = CELLS[number], study.experiments(EXPERIMENTS)
    groups = study.map(partial(_records, cell, cell.setup(), number, count), groups_of(count))
    records = pd.DataFrame([record for group in groups for record in group])
    scores = records.set_index(["metric", "target"]).astype(float)
    return scores.groupby(["metric", "target"], sort=False).mean().reset_index()


def decision(study: Study) -> None:
    tables = []
    for number, cell in enumerate(CELLS):
        tables.append(cell_scores(study, number).assign(cell=cell.name))
        study.save("decision", table := pd.concat(tables))
    _show(study, table)


def _show(study: Study, table: pd.DataFrame) -> None:
    rows, contests = ["cell", "metric"], table.target.isin(["best arm", "leader"])
    intervals = table[~contests]
    shown = intervals.pivot_table("coverage", rows, "target", sort=False)
    shown["Wald, lowest"] = intervals.groupby(rows)["usual coverage"].min()
    study.show("Coverage of metrics, ratios, CUPED and lift at a nominal 0.90", shown)

    best, leader = (table[table.target == one].set_index("cell") for one in ("best arm", "leader"))
    columns = {
        "best arm in the set": best.coverage,
        "P(best) keeps it": best["usual coverage"],
        "a treatment led": leader.answered,
        "leader too high": leader["too high"],
        "leader too low": leader["too low"],
        "Wald too high": leader["usual too high"],
    }
    study.show("The best arm and the picked leader at a nominal 0.90", pd.DataFrame(columns))
    for _, row in table.dropna(subset="width").iterrows():
        print(f"Width over that without CUPED, {row.cell}: {row.width / row['plain width']:.2f}")

"""Joining the metrics of a long log of totals, each of which was read as a log of its own.

So each metric's rows get every repair and check. They must then agree on the units of each arm and
batch, since the analysis takes all metrics to be of the same units.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment
from sbi_ray.errors import InputError
from sbi_ray.logs.conditions import parse_condition
from sbi_ray.logs.detect.long_form import LongForm
from sbi_ray.logs.reduce.partial import Partial

_Maker = Callable[[], Experiment]
_SAME_UNITS = (
    "All metrics must be of the same units. Give each a row for every arm and batch, with all the "
    "units counted and 0 where nothing happened, or leave out the batches that differ with --where."
)


def rows_of_metric(partials: Sequence[Partial], metric: str, form: LongForm) -> list[Partial]:
    """What each source holds of one further metric, to be read as a log in its own right."""
    first, *others = parts = [partial.long_metrics[metric] for partial in partials]
    if not any(part.matches.kept for part in parts):
        seen = {text for part in parts for text in part.matches.seen.get(form.reward.column, ())}
        raise form.absence(first.source, metric, sorted(seen))
    # The reward's log has already said which conditions of --where look mistyped.
    return [first.meeting(map(parse_condition, first.options.where)), *others]


def joined(
    source: str, make: _Maker, further: Mapping[str, Mapping[str, _Maker]], order: Sequence[str]
) -> Experiment:
    """The experiment that `make` gives for the reward, with the other metrics added.

    `further` has their makers by metric and experiment, and `order` all the metrics' names.
    """
    experiment = make()
    place = f"{source}, experiment {experiment.name!r}"
    metrics = {metric.name: metric for metric in experiment.other_metrics}
    notes = list(experiment.notes)
    for name, makers in further.items():
        if experiment.name not in makers:
            raise InputError(f"{place}: has no rows of {name!r}. {_SAME_UNITS}")
        alone = makers[experiment.name]()
        if difference := _difference(experiment, alone, name):
            raise InputError(f"{place}: {difference}. {_SAME_UNITS}")
        weighted = alone.reward.weighted if experiment.reward.weighted else None
        metrics[name] = replace(alone.reward, name=name, weighted=weighted, first_non_binary=None)
        for note in alone.notes:  # what holds of every metric is said once
            if all(note.code != earlier.code for earlier in notes):
                notes.append(note._replace(text=f"In the rows of {name!r}: {note.text}"))
    whole = replace(experiment, other_metrics=tuple(metrics[name] for name in order))
    return replace(whole, co_moments=_co_moments(experiment, whole), notes=tuple(notes))


def _difference(first: Experiment, other: Experiment, name: str) -> str | None:
    """Words for the first way in which two metrics' units differ, if they do."""
    reward = first.reward.name
    if arms := {*first.arms} ^ {*other.arms}:
        return f"only one of {reward!r} and {name!r} has rows for the arm {min(arms)!r}"
    ours, theirs = ({label.text for label in one.period_labels} for one in (first, other))
    if len(first.counts) != len(other.counts) or ours != theirs:
        all_known = len(ours) == len(first.counts) and len(theirs) == len(other.counts)
        example = f", such as {min(ours ^ theirs)!r}" if all_known and ours != theirs else ""
        return f"some batches have units for only one of {reward!r} and {name!r}{example}"
    for period, arm in np.argwhere(first.counts != other.counts)[:1].tolist():
        batch = dict(first.period_labels).get(period, f"number {period + 1}")
        return (
            f"in batch {batch}, the arm {first.arms[arm]!r} has {first.counts[period, arm]:,} "
            f"units for {reward!r} but {other.counts[period, arm]:,} for {name!r}"
        )
    if first.reward.weighted and not (
        other.reward.weighted
        and np.allclose(first.reward.weighted.weights, other.reward.weighted.weights)
    ):
        return f"the rows of {reward!r} and of {name!r} have different logged probabilities"
    return None


def _co_moments(part: Experiment, whole: Experiment) -> Floats:
    """`whole`'s co-moments: as in `part`, or else unknown unless one of the pair is constant."""
    known = {}
    if part.co_moments is not None:
        pairs = combinations((part.reward, *part.other_metrics), 2)
        known = dict(zip(pairs, np.moveaxis(part.co_moments, -1, 0), strict=True))
    tables = []
    for one, other in combinations((whole.reward, *whole.other_metrics), 2):
        both_vary = (one.squared_deviations > 0) & (other.squared_deviations > 0)
        tables.append(known.get((one, other), np.where(both_vary, np.nan, 0)))
    return np.stack(tables, axis=-1)

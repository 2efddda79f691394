"""What must be known of an experiment, beyond its rows, to put them into words."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, Self

from sbi_ray.core.experiment import Experiment
from sbi_ray.core.metric_names import parse_metric

if TYPE_CHECKING:
    from sbi_ray.request import Request
    from sbi_ray.storage.tables import StoredExperiment


class Outline(NamedTuple):
    arms: tuple[str, ...]
    rates: frozenset[str]  # the metrics whose outcomes are 0 or 1, which are shown as percentages

    @classmethod
    def of(cls, experiment: Experiment, asked: Iterable[str]) -> Self:
        """`asked` is the setting `metric`."""
        columns = plain_metrics(experiment, asked)
        shapes = zip(
            (experiment.reward, *experiment.other_metrics), experiment.clusters, strict=False
        )
        of_rows = {metric.name for metric, shape in shapes if shape.is_rate}
        rates = (name for name, one in columns.items() if one.reward.binary or name in of_rows)
        return cls(experiment.arms, frozenset(rates))


def outlines(request: "Request") -> dict[str, Outline]:
    return {
        one.experiment.name: Outline.of(one.experiment, one.settings.metric)
        for one in request.analyses
    }


def stored_outlines(stored: Iterable["StoredExperiment"]) -> dict[str, Outline]:
    return {
        one.experiment.name: Outline.of(one.experiment, one.settings.get("metric", ()))
        for one in stored
    }


def plain_metrics(experiment: Experiment, asked: Iterable[str]) -> dict[str, Experiment]:
    """Those that are columns of the log, each as the reward of its mature periods.

    A ratio is no column, even if it has taken one's name.
    """
    windows = sorted((experiment, *experiment.other_windows), key=lambda one: one.mature_units)
    columns = {one.name: replace(log, reward=one) for log in windows for one in log.other_metrics}
    columns[experiment.reward.name] = experiment
    parsed = [parse_metric(text, columns) for text in asked]
    ratios = {one.name for one in parsed if one.denominator is not None}
    return {name: log for name, log in columns.items() if name not in ratios}

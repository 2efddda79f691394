"""An experiment as plain values. Storage and the reuse fingerprint both start from these.

Fields are found and not listed, so that a new one cannot be left out of either.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from sbi_ray.core.experiment import ClusterShape, Experiment, Metric, PeriodLabel, Weighted
from sbi_ray.core.histogram import Histogram
from sbi_ray.core.maturity import Maturity
from sbi_ray.core.notices import Notice


def serialised(value: Any) -> Any:
    """Mappings, lists, flat arrays, text and numbers."""
    if value is None or isinstance(value, (str, int, float)):
        return value
    if isinstance(value, np.ndarray):
        return value.ravel()
    if isinstance(value, tuple):
        parts, names = map(serialised, value), getattr(value, "_fields", None)
        return dict(zip(names, parts, strict=True)) if names else list(parts)
    if is_dataclass(value):
        kept = (field.name for field in fields(value) if field.compare)
        return {name: serialised(getattr(value, name)) for name in kept}
    return value


def digest(value: Any) -> bytes:
    """The same only for equal serialised values."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=_stand_in).encode()).digest()


def _stand_in(value: Any) -> dict[str, str]:
    """For what JSON has no form of."""
    content = value.tobytes() if isinstance(value, np.ndarray) else ascii(value).encode()
    return {type(value).__name__: hashlib.sha256(content).hexdigest()}


def restored(values: Mapping[str, Any]) -> Experiment:
    """The inverse of `serialised`, whose arrays may have become lists."""
    arms = tuple(values["arms"])
    shape = (len(values["counts"]) // len(arms), len(arms))

    def cells(flat: Any, *further: int) -> Any:
        return None if flat is None else np.reshape(flat, (*shape, *further))

    def metric(own: Mapping[str, Any]) -> Metric:
        histograms = own["histograms"] and tuple(
            Histogram(np.array(one["values"]), np.array(one["counts"])) for one in own["histograms"]
        )
        totals = {name: cells(own[name]) for name in ("sums", "squared_deviations")}
        weighted = own["weighted"] and Weighted(**{k: cells(v) for k, v in own["weighted"].items()})
        return Metric(**{**own, **totals, "histograms": histograms, "weighted": weighted})

    def cluster_shape(stored: Mapping[str, Any]) -> ClusterShape:
        by_arm = {name: np.array(stored[name]) for name in ("nonzero", "not_all_ones")}
        return ClusterShape(**{**stored, **by_arm, "powers": cells(stored["powers"], -1)})

    def maturity(stored: Mapping[str, Any]) -> Maturity:
        late = (
            None
            if stored["late"] is None
            else np.reshape(stored["late"], (shape[0], -1, shape[1], 2))
        )
        return Maturity(**{**stored, "settled": np.array(stored["settled"]), "late": late})

    rebuilt = {
        "maturity": values["maturity"] and maturity(values["maturity"]),
        **{
            name: tuple(map(restored, values.get(name, ())))
            for name in ("other_windows", "segments")
        },
        "clusters": tuple(map(cluster_shape, values["clusters"])),
        "arms": arms,
        "label_times": tuple(values["label_times"]),
        "reward": metric(values["reward"]),
        "other_metrics": tuple(map(metric, values["other_metrics"])),
        "co_moments": cells(values["co_moments"], -1),
        "period_labels": tuple(PeriodLabel(**one) for one in values["period_labels"]),
        "notes": tuple(Notice.of(note["code"], note["text"]) for note in values["notes"]),
        **{name: cells(values[name]) for name in ("counts", "open_arms", "probabilities")},
    }
    return Experiment(**{**values, **rebuilt})

"""Totals as compressed bytes, for storage and for the way between tasks.

They are pickles, but ones that can hold only the listed kinds of plain data. Loading any pickle
from a bucket would let whoever can write there run code on the cluster.
"""

import io
import pickle
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

from sbi_ray.core.notices import Code, Notice, Severity
from sbi_ray.logs.conditions import Condition
from sbi_ray.logs.detect.layout import Layout
from sbi_ray.logs.detect.long_form import LongForm
from sbi_ray.logs.detect.metrics import MetricColumns
from sbi_ray.logs.grouping import Contents
from sbi_ray.logs.kinds import TotalRows, UnitRows
from sbi_ray.logs.options import ReadOptions
from sbi_ray.logs.reduce.arrivals import Arrivals
from sbi_ray.logs.reduce.by_segment import SegmentTotals
from sbi_ray.logs.reduce.cells import Cells, Measure
from sbi_ray.logs.reduce.clues import Clues
from sbi_ray.logs.reduce.cluster_totals import ClusterTotals
from sbi_ray.logs.reduce.id_samples import IdSample
from sbi_ray.logs.reduce.partial import Conventions, Partial
from sbi_ray.logs.reduce.selecting import Matches
from sbi_ray.logs.reduce.unit_samples import UnitSample
from sbi_ray.logs.reduce.unit_sums import Bins
from sbi_ray.logs.timing import Window
from sbi_ray.storage.packing import packed, unpacked


def _numbers(kind: str, shape: tuple[int, ...], content: bytearray) -> Any:
    return np.frombuffer(content, kind).reshape(shape)  # NumPy refuses to make objects so


def _texts(values: list[str | None]) -> pa.Array:
    return pa.array(values, pa.large_string())


_ALLOWED: dict[tuple[str, str], Any] = {
    (kind.__module__, kind.__qualname__): kind
    for kind in (
        *(Bins, Cells, Clues, ClusterTotals, IdSample, Matches, Measure, Partial, UnitSample),
        *(Condition, Contents, Conventions, Layout, LongForm, MetricColumns, TotalRows, UnitRows),
        *(Arrivals, SegmentTotals, Window),
        *(Code, Counter, Notice, ReadOptions, Severity, _numbers, _texts),
    )
}


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return _numbers, (value.dtype.str, value.shape, bytearray(value.tobytes()))
        if isinstance(value, pa.Array):
            return _texts, (value.to_pylist(),)
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in _ALLOWED:
            raise pickle.UnpicklingError(f"saved totals may not hold {module}.{name}")
        return _ALLOWED[module, name]


def encoded(value: object) -> bytes:
    _Pickler(content := io.BytesIO(), protocol=5).dump(value)
    return packed(content.getvalue())


def decoded(blob: bytes) -> Any:
    return _Unpickler(io.BytesIO(unpacked(blob))).load()

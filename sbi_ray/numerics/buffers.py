"""Arrays laid out for the kernels."""

import threading
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sbi_ray.numerics.lanes import LANES

_CACHE_LINE = 64


def zeros(rows: int, columns: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = rows * columns * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.__array_interface__["data"][0] % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(rows, columns)


def scratch(rows: int, columns: int) -> NDArray[np.float32]:
    """Working space that this thread reuses from call to call."""
    return _scratch(rows, columns, threading.get_ident())


@lru_cache(maxsize=256)
def _scratch(rows: int, columns: int, thread: int) -> NDArray[np.float32]:
    return zeros(rows, columns)


def whole_lanes(count: float) -> int:
    """`count` rounded up to a multiple of LANES."""
    return int(-(-count // LANES)) * LANES


def padded(values: NDArray[Any]) -> NDArray[np.float64]:
    """A contiguous float array whose rows fill whole lanes, by repeating the last column."""
    if spare := -values.shape[1] % LANES:
        values = np.pad(values, ((0, 0), (0, spare)), mode="edge")
    return np.ascontiguousarray(values, np.float64)

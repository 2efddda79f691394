"""Histograms of outcomes that merge exactly, for logs read a piece at a time."""

from collections.abc import Iterable

import numpy as np

from sbi_ray.experiment import Floats, Integers, Shape

# Bins are a quarter of a doubling wide, from about 1e-19 to 1e19 in size; zero has its own.
_REACH = 256
_BINS = 4 * _REACH + 3


def _bin_numbers(outcomes: Floats) -> Integers:
    with np.errstate(divide="ignore"):
        sizes = np.clip(np.floor(4 * np.log2(np.abs(outcomes))), -_REACH, _REACH) + _REACH + 1
    return np.asarray(np.sign(outcomes) * sizes + _BINS // 2, np.int64)


def _binned(values: Floats, counts: Floats, lowest: float, highest: float) -> Shape:
    bins = _bin_numbers(values)
    totals = np.bincount(bins, counts).astype(np.float64)
    filled = totals > 0
    return Shape(
        np.bincount(bins, values * counts)[filled] / totals[filled], totals[filled], lowest, highest
    )


def shape_of(outcomes: Floats, zeros: float = 0) -> Shape:
    """The histogram of `outcomes` and of that many further zeros."""
    values, counts = np.append(outcomes, 0.0), np.append(np.ones(len(outcomes)), zeros)
    present = values[counts > 0]
    return _binned(values, counts, float(present.min()), float(present.max()))


def merge_shapes(shapes: Iterable[Shape]) -> Shape:
    values, counts, lowest, highest = zip(*shapes, strict=True)
    return _binned(np.concatenate(values), np.concatenate(counts), min(lowest), max(highest))

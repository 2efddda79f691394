"""Laying one experiment's merged cells out as its metrics and their co-moments."""

import numpy as np

from sbi_ray.core.arrays import Floats, Integers
from sbi_ray.core.experiment import Metric, Weighted
from sbi_ray.core.totals import binary_deviations
from sbi_ray.logs.aggregation.binning import histograms
from sbi_ray.logs.aggregation.cells import Cells
from sbi_ray.logs.aggregation.chances import Chances


def metric_of(
    name: str, cells: Cells, counts: Integers, bins: Cells | None, scale: float | None
) -> Metric:
    """`bins` are known from unit rows. With a `scale` of the probabilities, units are weighted."""
    sums = by_period_and_arm(cells, cells.sums, counts)
    deviations = by_period_and_arm(cells, cells.squared_deviations, counts)
    shapes = weighted = None
    if binary := bool(cells.binary.all()):
        sums = np.abs(np.rint(sums))
        deviations = binary_deviations(counts, sums)
    elif bins is not None:
        shapes = histograms(bins, counts.shape[1])
    if scale is not None:
        totals = Chances.of(cells.chances).weighted(scale)
        weighted = Weighted._make(by_period_and_arm(cells, own, counts) for own in totals)
    return Metric(name, sums, deviations, binary, shapes, weighted=weighted)


def by_period_and_arm(cells: Cells, values: Floats, counts: Integers) -> Floats:
    table = np.zeros(counts.shape + values.shape[1:])
    table[cells.period, cells.arm] = values
    return table

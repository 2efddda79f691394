"""A histogram of logged probabilities, for checking them.

It is held as cells whose period is a bin's number, so that it merges as totals do.
"""

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.core.histogram import bin_numbers
from sbi_ray.logs.detect.proportions import printing_errors
from sbi_ray.logs.reduce.cells import Cells, merge


def probability_bins(rows: Cells, probabilities: Floats) -> Cells:
    """Bins whose outcomes are the rows' probabilities, and whose rounding is that of printing."""
    zeros = np.zeros(rows.size)
    as_outcomes = rows.bare()._replace(
        period=bin_numbers(probabilities),
        origin=probabilities,
        excess=zeros,
        squared_deviations=zeros,
        rounding=rows.counts * printing_errors(probabilities),
    )
    return merge(as_outcomes.take(np.lexsort((rows.row, rows.source))))

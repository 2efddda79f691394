"""Further metrics in unit rows, against plain pandas."""

import numpy as np
import pandas as pd

from tests.support.layouts import read


def test_a_column_named_as_a_metric_is_not_taken_for_the_reward():
    frame = pd.DataFrame(
        {"batch": 1, "arm": list("aabb"), "converted": [0, 1, 1, 1], "Revenue": [0, 8, 2, 5.5]}
    )
    experiment = read(frame, metric="revenue")
    (revenue,) = experiment.other_metrics
    assert (experiment.reward.name, revenue.name) == ("converted", "revenue")
    np.testing.assert_allclose(revenue.sums, [[8, 7.5]])
    np.testing.assert_allclose(experiment.co_moments, [[[4], [0]]])

"""Each segment's analysis, and whether the segments' effects differ.

The bandit saw all the segments, so none is resimulated. Batched least squares holds within each,
and their estimates are independent. The test is Cochran's (1954) Q, with each segment's score z:

    Q = min over θ of Σ z(θ)²

Segments whose rates differ cannot share both a difference and a lift, so both must be rejected.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sbi_ray.core.experiment import Experiment, PeriodLabel
from sbi_ray.designs import NO_DESIGN, load_design
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.baselines.batched_ols import batched_test
from sbi_ray.inference.baselines.normal_test import NormalTest
from sbi_ray.inference.diagnostics import target_warnings
from sbi_ray.inference.model.estimands import Difference, Lift
from sbi_ray.numerics.normal import upper_tail


class Heterogeneity(NamedTuple):
    p_value: float | None = None
    # The segments and arms whose effect differs from the rest's, allowing for how many there are.
    standing_out: frozenset[tuple[str, str]] = frozenset()


def segment_analyses(whole: Analysis) -> dict[str, Analysis]:
    """By label. They have no questions to simulate."""
    observed, settings = whole.observed, whole.settings
    design = whole.design if observed.fixed_split else load_design(NO_DESIGN)
    lower = (view.experiment.reward.name for view in whole.views if view.arms.direction < 0)
    changes: dict[str, object] = {
        "method": ("batched_ols",),
        "grid": None,
        "family": "auto",
        "simulations": None,
    }
    changes |= {"interim": observed.interim, "lower_is_better": tuple(lower)}
    return {
        part.name: Analysis(_in_order(part), design, settings.model_copy(update=changes))
        for part in whole.experiment.segments
    }


def _in_order(part: Experiment) -> Experiment:
    """Without its design, a log needs labels to show that its periods follow time."""
    return replace(part, period_labels=part.period_labels or (PeriodLabel(0, "1"),))


def heterogeneity(whole: Analysis, parts: Mapping[str, Analysis]) -> Heterogeneity:
    """Of the reward's effects, against the reference or else the first arm."""
    from scipy.special import chdtrc

    arms = whole.experiment.arms
    reference = arms.index(whole.settings.reference or arms[0])
    by_arm = {
        arm: scales
        for at, arm in enumerate(arms)
        if at != reference and (scales := list(_tests(parts, Difference(at, reference))))
    }
    if not by_arm:
        return Heterogeneity()
    level = whole.settings.alpha
    if whole.observed.interim:  # it is looked at every night
        level = 2 * upper_tail(whole.timetables[0].critical_value(level))
    p_values, standing_out = [], set()
    for arm, scales in by_arm.items():
        totals = [_disagreement(list(tests.values())) for tests in scales]
        tails = (chdtrc(len(tests) - 1, total) for tests, total in zip(scales, totals, strict=True))
        p_values.append(min(1.0, len(by_arm) * float(max(tails))))
        # Of two segments, each differs from the other in the same one test.
        looks = len(by_arm) * (len(scales[0]) if len(scales[0]) > 2 else 1)
        for label in scales[0] if p_values[-1] <= level else ():
            others = ([one for name, one in tests.items() if name != label] for tests in scales)
            explained = min(
                total - _disagreement(rest) for total, rest in zip(totals, others, strict=True)
            )
            if looks * chdtrc(1, max(explained, 0)) <= level:
                standing_out.add((label, arm))
    return Heterogeneity(min(p_values), frozenset(standing_out))


def _tests(parts: Mapping[str, Analysis], target: Difference) -> Iterator[dict[str, NormalTest]]:
    """The segments' tests of the difference and, if all have one, of the lift.

    Segments with too few outcomes for a near-normal score are left out.
    """
    views = {
        label: part.views[0]
        for label, part in parts.items()
        if not (part.obstacle("batched_ols", target) or _casts_doubt(part, target))
    }
    tests = {label: test for label, view in views.items() if (test := batched_test(view, target))}
    if len(tests) > 1:
        yield tests
        if all(test.estimates.means.min() > 0 for test in tests.values()):
            lift = Lift(target.arm, target.reference)
            yield {label: replace(test, target=lift) for label, test in tests.items()}


def _casts_doubt(part: Analysis, target: Difference) -> bool:
    return any(notice.casts_doubt for notice in target_warnings(part.views[0], target))


def _disagreement(tests: Sequence[NormalTest]) -> float:
    """Q. Each pass looks more finely around the best common value so far."""
    estimates = [test.estimate for test in tests]
    nulls = np.union1d(np.linspace(min(estimates), max(estimates), 41), estimates)
    for _ in range(4):
        squares = sum(np.clip(0, *test.scores(nulls)) ** 2 for test in tests)
        best = int(np.argmin(squares))
        nulls = np.linspace(nulls[max(best - 1, 0)], nulls[min(best + 1, len(nulls) - 1)], 21)
    return float(np.min(squares))

"""The test of a single null."""

import math
from dataclasses import dataclass

from sbi_ray.errors import InputError
from sbi_ray.inference.analysis import Analysis
from sbi_ray.inference.baselines.batched_ols import batched_test
from sbi_ray.inference.model.answer import NO_OVERLAP
from sbi_ray.inference.results.row_warnings import RowWarnings
from sbi_ray.inference.results.rows import sample_estimate
from sbi_ray.inference.search.curve import Point
from sbi_ray.inference.search.questions import RowQuestion


@dataclass(frozen=True)
class NullTest:
    """What `test` returns.

    Attributes
    ----------
    null : float
        The value that was tested.
    sample_estimate : float
        The plain average, or the difference of two.
    p_value : float
        Two-sided: twice the smaller tail, and at most 1.
    reject : bool
        Whether the p-value is at most one less the confidence level.
    lower_tail, upper_tail : float
        The chances, under the null, of a statistic this low and of one this high.
    warnings : tuple of str
        All that should be known before the test is relied on.
    drift : str
        "adjusted" if means that move over time are allowed for, and otherwise "none".
    warning_codes : tuple of str
        A code for each of `warnings`.

    Examples
    --------
    >>> import sbi_ray
    >>> design = {"policy": "thompson", "uniform_mix": 0.2, "arms": ["old", "new"]}
    >>> log = sbi_ray.simulate(design, means=[0.3, 0.6], batches=[100] * 4)
    >>> found = sbi_ray.test(log, design, arm="new", null=0.4)
    >>> found.reject, found.upper_tail < 0.01
    (True, True)
    """

    null: float
    sample_estimate: float
    p_value: float
    reject: bool
    lower_tail: float
    upper_tail: float
    warnings: tuple[str, ...]
    drift: str = "none"
    warning_codes: tuple[str, ...] = ()


def null_test(analysis: Analysis, null: float) -> NullTest:
    """Test the analysis's last target: its difference if it has one, else its mean."""
    settings, target = analysis.settings, analysis.targets[-1]
    if len(settings.method) != 1 or len(settings.arm) != 1 or settings.reference in settings.arm:
        raise InputError("a test takes one method, one arm, and at most one other as reference.")
    (method, _), view, name = (
        analysis.rows[-1],
        analysis.views[target.metric],
        analysis.experiment.name,
    )
    if answer := analysis.obstacle(method, target):
        reason = (
            answer.notices[0].text
            if answer.notices
            else "its units are not yet mature. Wait for their window to close."
        )
        raise InputError(f"experiment {name!r}: {reason}")
    question = analysis.question(RowQuestion, method, target)
    if not question and method != "batched_ols":
        raise InputError(f"method = {method!r}: a test takes envelope, optimism or batched_ols.")
    low, high = target.bounds(view.arms.family)
    if not (math.isfinite(null) and low <= null <= high):
        raise InputError(f"null = {null}: use a finite number from {low:g} to {high:g}.")
    if question:
        point = analysis.test(question, null)
    elif formula := batched_test(view, target):
        point = Point(null, 0, *formula.tails(null))
    else:
        raise InputError(f"experiment {name!r}: {NO_OVERLAP.notices[0].text}")
    notices = RowWarnings(analysis).of(method, target)
    return NullTest(
        point.null,
        sample_estimate(view, target) or 0.0,
        point.p_value,
        point.p_value <= settings.alpha,
        point.lower_tail,
        point.upper_tail,
        tuple(notice.text for notice in notices),
        "adjusted" if analysis.is_adjusted(method, target) else "none",
        tuple(notice.code for notice in notices),
    )

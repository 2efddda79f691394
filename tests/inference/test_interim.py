import pandas as pd
import pytest

import sbi_ray
from tests.support.experiments import one_batch

PLANNED = {"policy": "thompson", "planned_batches": [100, 2000, 2000]}
TIED, DECIDED = one_batch(a=(25, 50), b=(25, 50)), one_batch(a=(45, 50), b=(5, 50))


@pytest.mark.parametrize(
    ("log", "design", "asked", "expected"),
    [
        (TIED, {"policy": "thompson"}, None, False),
        (TIED, {"policy": "thompson"}, True, True),
        (TIED, PLANNED, None, True),
        (TIED, PLANNED, False, False),
        (TIED, PLANNED | {"planned_batches": [120]}, None, False),
        (TIED, PLANNED | {"stop_above": 0.99}, None, True),
        (DECIDED, PLANNED | {"stop_above": 0.99}, None, False),
    ],
)
def test_a_log_short_of_its_plan_is_interim_unless_it_stopped(log, design, asked, expected):
    (row,) = sbi_ray.analyze(log, design, arm="a", interim=asked)
    assert row.interim == expected == any("peeking" in warning for warning in row.warnings)
    if expected:
        assert row.sequence_lower < row.lower < row.upper < row.sequence_upper
    else:
        assert row.sequence_lower is row.sequence_upper is None


def test_a_running_experiment_is_not_compared_with_finished_ones():
    (running,), (alone,) = (
        sbi_ray.analyze(TIED, design, arm="a", method="optimism")
        for design in (PLANNED | {"stop_above": 0.99}, {"policy": "thompson"})
    )
    assert running.interim
    assert running.lower < running.upper
    assert (running.lower, running.upper) == (alone.lower, alone.upper)


def test_asymptotic_sequence_is_one_and_the_same_at_every_look():
    later = pd.concat([TIED, one_batch(b=(2000, 4000)).assign(batch=2)])
    first, second = (
        sbi_ray.analyze(
            log, {"policy": "thompson"}, arm="a", interim=True, method="asymptotic_sequence"
        )[0]
        for log in (TIED, later)
    )
    assert first.estimate < first.upper == second.upper


@pytest.mark.parametrize("policy", ["ucb", "explore_then_commit"])
def test_a_rule_that_depends_on_the_horizon_needs_the_plan(policy):
    with pytest.raises(sbi_ray.InputError, match="depends on the horizon"):
        sbi_ray.analyze(TIED, {"policy": policy}, interim=True)


STOPPING = {"policy": "thompson", "uniform_mix": 1, "stop_above": 0.99, "planned_batches": [60] * 9}


def test_a_stop_within_sampling_noise_of_its_threshold_is_believed():
    just_short = one_batch(a=(5, 29), b=(14, 31))  # P(best) is 0.9892
    assert not sbi_ray.analyze(just_short, STOPPING, method="wald")[0].interim


@pytest.mark.parametrize(("wins", "flagged"), [(16, False), (25, True)])  # P(best) 0.9909, and 1
def test_going_on_past_a_stop_is_flagged_only_beyond_that_noise(wins, flagged):
    first = one_batch(a=(7, 30), b=(wins, 30))
    log = pd.concat([first, one_batch(a=(9, 30), b=(9, 30)).assign(batch=2)])
    (row,) = sbi_ray.analyze(log, STOPPING, method="wald", arm="a")
    assert ("would have stopped earlier" in row.warnings[0]) == flagged

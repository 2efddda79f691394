"""What a plan makes of its designs and options, and what it refuses."""

import dataclasses
import doctest
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pytest

import sbi_ray
from sbi_ray.planner.asking import study_of

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"
UNIFORM, THOMPSON = {"policy": "uniform"}, {"policy": "thompson"}
STOPPING = THOMPSON | {"stop_above": 0.99}
SMALL = {"means": [0.2, 0.4], "batches": [50, 50], "experiments": 2, "progress": False}


def plan(design, **options):
    return sbi_ray.plan(design, **SMALL | options)


def study(designs, **given):
    stated = {"means": [0.2, 0.4], "sds": [], "batches": [10, 20, 30], "experiments": 1}
    absent = dict.fromkeys(("units", "log", "profile", "power"))
    return study_of(designs, options={}, **stated | absent | given)


def test_the_docstrings_examples_run():
    (examples,) = doctest.DocTestFinder().find(sbi_ray.plan, globs={})
    assert doctest.DocTestRunner().run(examples) == (0, len(examples.examples))


def test_the_result_is_a_sequence_of_frozen_rows():
    result = plan({"bold": THOMPSON, "even split": THOMPSON | {"floor": 0.2}})
    assert isinstance(result, Sequence)
    assert [row.design for row in result[1:]] == ["even split", "even split (added)"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        result[0].power = 1
    first_columns = ["design", "power", "picks_best", "regret", "width", "units"]
    assert list(result.to_pandas())[:6] == first_columns


@pytest.mark.parametrize(
    ("design", "added"),
    [
        (UNIFORM, False),
        ({"policy": "fixed", "weights": {"arm 1": 5, "arm 2": 5}}, False),
        ({"policy": "fixed", "weights": {"arm 1": 1, "arm 2": 9}}, True),
        (STOPPING | {"uniform_mix": 1}, True),
    ],
)
def test_an_even_split_is_added_unless_given(design, added):
    assert len(study(design).candidates) == 1 + added


def test_the_even_split_has_the_candidates_arms_direction_and_late_arms():
    design = THOMPSON | {"arms": ["b", "Control"], "lower_is_better": True, "first_batch": {"b": 2}}
    _, even = plan(design, means=[0, 1])
    assert (even.arm, even.reference, even.picks_best) == ("b", "Control", 1)
    assert even.regret > 50  # all of the first batch, and some of the second


def test_files_with_one_stem_are_named_by_their_paths(tmp_path):
    paths = [tmp_path / "a" / "x.toml", tmp_path / "b" / "x.toml", tmp_path / "a" / "y.toml"]
    for path in paths:
        path.parent.mkdir(exist_ok=True)
        path.write_text('policy = "uniform"')
    assert [one.name for one in study(paths).candidates] == [*map(str, paths[:2]), "y"]
    with pytest.raises(sbi_ray.InputError, match="more than once"):
        study([paths[0], paths[0]])


@pytest.mark.parametrize(
    ("means", "arm", "said"),
    [
        ([0.5, 0.2, 0.3], "arm 3", "runner-up"),
        ([0.2, 0.5, 0.5], "arm 2", "2 arms tie"),
        ([0.5, 0.2, 0.5], "arm 3", "false alarms"),
    ],
)
def test_a_best_reference_and_ties_are_explained(means, arm, said):
    result = plan(UNIFORM, means=means, drift_profile="ramp:0.37")
    assert result[0].arm == arm
    assert said in repr(result)


def test_a_planned_schedule_is_the_default_traffic_and_gives_way_to_any_other():
    design = STOPPING | {"planned_batches": [30, 10]}
    assert [row.planned_units for row in plan(design, batches=None)] == [40, 40]
    assert "gives way" in plan(design).warnings[0]
    found = study(design, batches=[])
    longer = found.rehearsal(found.candidates[0], 5).setup
    assert longer.design.setting("planned_batches") == [30, 10, 30, 10, 30]


@pytest.mark.parametrize(
    ("profile", "factors"), [("1,2,0.5", [1, 2, 0.5, 1, 2]), ("ramp:1", [1, 1.25, 1.5, 1.75, 2])]
)
def test_multipliers_repeat_and_shapes_stretch(profile, factors):
    found = study(UNIFORM, profile=profile)
    drift = found.rehearsal(found.candidates[0], 5).setup.truth.drift
    assert drift.starts.tolist() == [0, 10, 30, 60, 70]
    assert drift.means[:, 0, 0] / 0.2 == pytest.approx(factors)


@pytest.mark.parametrize(
    ("design", "traffic"),
    [
        ({"policy": "explore_then_commit"}, {"batches": [10]}),
        (STOPPING | {"burn_in_batches": 2}, {"batches": [10], "drift_profile": "walk:0.1"}),
        ({"policy": "ucb"}, {"batches": None, "units": 20, "drift_profile": [1, 0.9]}),
    ],
)
def test_lengths_are_found_for_rules_that_know_their_horizon(design, traffic):
    result = plan(design, means=[0.1, 0.9], power=0.8, **traffic)
    assert all(row.reached and row.power == 1 for row in result)
    assert "even split needs" in repr(result)


def test_a_power_out_of_reach_is_said_to_be():
    result = plan(UNIFORM, means=[0.2, 0.2001], batches=[10], power=0.99, experiments=8)
    assert (result[0].reached, result[0].batches) == (False, 100)
    assert "no length in reach will do" in repr(result)


def test_a_log_gives_the_means_the_traffic_and_the_drift():
    log = pd.DataFrame(
        {"batch": [1, 1, 2, 2], "arm": ["a", "b"] * 2, "n": 500, "successes": [50, 70, 150, 190]}
    )
    result = plan(THOMPSON, means=None, batches=None, log=log)
    assert (result[0].difference, result[0].planned_units) == (pytest.approx(0.06), 2000)
    assert "--drift-profile log" in result.warnings[0]
    found = study(THOMPSON, means=[], log=log, profile="log")
    first, second, third = found.as_given[0].setup.truth.drift.means[:, 0, 0]
    assert first == third < second / 2


@pytest.mark.parametrize(
    ("design", "options", "said"),
    [
        ({"policy": "unknown"}, {}, "Name the policy"),
        ([], {}, "no design"),
        ([THOMPSON, 3], {}, "design 2: give a mapping"),
        ([UNIFORM | {"arms": ["a", "b"]}, THOMPSON | {"arms": ["b", "a"]}], {}, "same order"),
        ([UNIFORM, THOMPSON | {"lower_is_better": True}], {}, "in all designs"),
        (THOMPSON | {"floor": 0.45}, {"means": [0.1, 0.2, 0.3]}, "Lower it"),
        (UNIFORM, {"means": None}, "means are missing"),
        (UNIFORM, {"means": [0.1]}, "only one arm"),
        (UNIFORM, {"means": [0.1, float("nan")]}, "finite"),
        (UNIFORM, {"means": [0, 1e200], "sd": 1}, "Rescale"),
        (UNIFORM, {"batches": None}, "traffic is missing"),
        (UNIFORM, {"units": 10}, "either --batches or --units"),
        (UNIFORM, {"batches": None, "units": 2.5}, "whole number"),
        (UNIFORM, {"reference": "arm 9"}, "no such arm"),
        (UNIFORM, {"power": 80}, "such as 0.8"),
        (UNIFORM, {"power": 0.8, "means": [0.1, 0.1]}, "same mean"),
        (UNIFORM, {"experiments": 0}, "whole number"),
        (UNIFORM, {"drift_profile": "tides:1"}, "give a shape"),
        (UNIFORM, {"log": EXAMPLES / "headlines.csv"}, "not both"),
        (UNIFORM, {"period": "day"}, "no --log"),
        (UNIFORM, {"mean": [1, 2]}, "Did you mean 'means'"),
        (
            [UNIFORM | {"planned_units": 9}, THOMPSON | {"planned_units": 8}],
            {"batches": None},
            "different schedules",
        ),
    ],
)
def test_bad_input_is_refused_with_a_remedy(design, options, said):
    with pytest.raises(sbi_ray.InputError, match=said):
        plan(design, **options)
